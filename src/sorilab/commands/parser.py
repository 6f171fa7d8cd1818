"""The command line of every subcommand that Hydra does not read."""

import argparse

from sorilab import __version__

HYDRA_COMMANDS = {
    "train": "train and test a model: sorilab train model=coil data=digits4",
    "evaluate": "test a stored run again: sorilab evaluate run=outputs/try",
}


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sorilab",
        description="Experiments in small-vocabulary speech and speaker recognition.",
    )
    parser.add_argument("--version", action="version", version=f"sorilab {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, handler: str, summary: str) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=summary, description=summary)
        own.set_defaults(handler=handler)
        return own

    for name, summary in HYDRA_COMMANDS.items():
        commands.add_parser(name, help=summary)

    compare = command("compare", "compare:compare", "one table from the runs below some paths")
    compare.add_argument("paths", nargs="+", metavar="PATH")
    for flag, metavar, summary in (
        ("--rows", "K", "a config key to put down the side"),
        ("--columns", "K", "a config key to put across the top"),
        ("--metric", "M", "a metric to show (default: the task's own)"),
        ("--baseline", "K=V", "the runs to test the others against"),
    ):
        compare.add_argument(
            flag, metavar=metavar, action="append", default=[], help=f"{summary}; repeatable"
        )
    compare.add_argument("--format", choices=["text", "md", "csv", "latex", "html"], default="text")

    features = command("features", "features:features", "write one recording's features to a file")
    features.add_argument("audio", metavar="AUDIO")
    features.add_argument("out", metavar="OUT.npy|OUT.htk")
    features.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="as frontend=plp")

    rate = command("rate", "rate:rate", "print each recording's vowels, and vowels per second")
    rate.add_argument("audio", nargs="+", metavar="AUDIO")
    rate.add_argument("--method", choices=["nuclei", "lee", "pfau"], default="nuclei")

    create = command("create", "create:create", "write a run that needs no corpus or training")
    create.add_argument("out", metavar="DIR")
    create.add_argument("--speakers", action="store_true", help="to verify and identify them")

    recognize = command("recognize", "use:recognize", "print the words of each recording")
    enroll = command("enroll", "use:enroll", "add a speaker, or a word, to a run")
    listen = command("listen", "listen:listen", "find words or speakers in a stream")
    verify = command("verify", "use:verify", "accept a claimed speaker (exit 0), or not (exit 1)")
    identify = command("identify", "use:identify", "print the likeliest enrolled speaker")
    speakers = command("speakers", "use:speakers", "list a run's speakers, or remove some")
    words = command("words", "use:words", "list a run's words, or remove some")
    calibrate = command(
        "calibrate", "calibrate:calibrate", "set a threshold on a few local speakers"
    )
    align = command("align", "align:align", "print when each word of a recording is said")
    export = command("export", "export:export", "write a run as one ONNX file")
    opening_runs = recognize, listen, enroll, verify, identify, speakers, words
    for each in (*opening_runs, calibrate, align, export):
        takes_files = each not in (calibrate, align, export)
        each.add_argument("run", metavar="RUN", help="or an exported file" if takes_files else None)
    for each in (enroll, verify):
        each.add_argument("name", metavar="NAME")
    for each in (enroll, align):
        each.add_argument("audio", nargs="+", metavar="AUDIO")
    for each in (recognize, verify, identify):
        each.add_argument("audio", nargs="+", metavar="AUDIO", help="or - to read paths by line")
        each.add_argument("--json", action="store_true", help="print an object for each file")
    known = enroll.add_mutually_exclusive_group()
    known.add_argument("--replace", action="store_true", help="discard that name's enrolment")
    known.add_argument("--add", action="store_true", help="add to it, as from another day")
    verify.add_argument("--together", action="store_true", help="pool the files into one claim")
    listen.add_argument(
        "--raw-channels", type=int, metavar="N", help="of raw 16-bit samples; default: 1"
    )
    export.add_argument("out", metavar="OUT.onnx")
    export.add_argument("--false-accept", type=float, metavar="PERCENT", help="default: 1")
    export.add_argument(
        "--check", nargs="+", default=[], metavar="AUDIO", help="also compare scores on these"
    )
    export.add_argument("--int8", action="store_true", help="quantise nets, and report the cost")
    limit = verify.add_mutually_exclusive_group()
    limit.add_argument("--false-accept", type=float, metavar="PERCENT", help="default: 1")
    limit.add_argument("--threshold", type=float, metavar="SCORE")
    for each in (recognize, identify):
        each.add_argument(
            "--reject", action="store_true", help="if unsure, answer nothing (exit 1)"
        )
        each.add_argument(
            "--false-reject", type=float, metavar="PERCENT", help="reject this share of known clips"
        )
    calibrate.add_argument("corpus", nargs="?", metavar="CORPUS", help="a folder or manifest")
    calibrate.add_argument(
        "--false-accept", type=float, default=1, metavar="PERCENT", help="to report on; default: 1"
    )
    calibrate.add_argument("--dry-run", action="store_true", help="report, and change nothing")
    calibrate.add_argument("--undo", action="store_true", help="remove the last calibration")
    align.add_argument("--text", metavar="WORDS", help="what is said; by default, recognised")
    align.add_argument("--format", choices=["ctm", "textgrid"], default="ctm")
    align.add_argument("--cut", metavar="DIR", help="list the words' spans in DIR/manifest.csv")
    align.add_argument("--speaker", metavar="NAME", help="for that manifest")
    speakers.add_argument("--remove", action="append", default=[], metavar="NAME")
    words.add_argument("--remove", action="append", default=[], metavar="WORD")
    recognize.add_argument("--phrases", metavar="FILE", help="answer only one of its lines")
    recognize.add_argument("--words", type=int, metavar="N", help="answer exactly so many words")
    _add_listening(listen)

    check = command("check", "check:check", "what a corpus holds, and everything wrong with it")
    check.add_argument("path", metavar="PATH")
    check.add_argument("--all", action="store_true", help="list every problem, not each kind")
    check.add_argument("--keep-spellings", action="store_true", help="as text.normalize=false")

    audit = command("audit", "audit:audit", "listen for wrong labels, copies and faulty clips")
    auto = command("auto", "auto:auto", "find the best model for a corpus, and train it")
    for each in (audit, auto):
        each.add_argument("corpus", metavar="CORPUS", help="a folder or manifest")
        each.add_argument("--skip-bad", action="store_true", help="go on without unreadable files")
    audit.add_argument("--out", metavar="FILE.csv", help="list every finding")
    audit.add_argument("--fixed", metavar="FILE.csv", help="write a manifest with the suggestions")
    audit.add_argument("--report", metavar="FILE.html", help="write a page to look and listen at")
    auto.add_argument(
        "--task", required=True, choices=["recognition", "verification", "identification"]
    )
    auto.add_argument("--minutes", type=float, default=10, help="default: 10")
    auto.add_argument("--out", metavar="DIR", help="default: a folder under outputs/")
    for each in (audit, auto, compare):
        each.add_argument("--audio", action="store_true", help="embed recordings in the HTML page")
    for each in (check, audit, auto):
        each.add_argument("--phrases", choices=["true", "false"], help="as text.phrases")
        each.add_argument("--none", metavar="NAMES", help="as text.none, with commas; '' for off")
    for each in (check, calibrate, audit, auto):
        each.add_argument("--pattern", help="of a plain folder, as {speaker}/{text}_{take}.wav")
        each.add_argument("--encoding", help="of a manifest or Kaldi folder, if it cannot be told")
    for each in (
        rate,
        recognize,
        listen,
        enroll,
        verify,
        identify,
        check,
        calibrate,
        align,
        audit,
        auto,
        export,
    ):
        each.add_argument("--raw-rate", type=int, metavar="HZ", help="of headerless files")

    serve = command("serve", "serve:serve", "record, review, train and try in one local page")
    serve.add_argument("path", metavar="FOLDER", help="or a run or an exported file, for programs")
    serve.add_argument("--port", type=int, help="default: 8765, or any that is free")
    serve.add_argument("--host", default="127.0.0.1", help="another lets other computers in")

    for each in (*opening_runs, calibrate, align, export, serve):
        each.add_argument(
            "--trust-code",
            action="store_true",
            help="let a run from elsewhere import modules from the working folder",
        )

    cache = command("cache", "cache:cache", "show the cache's size, or clear it")
    cache.add_argument("action", nargs="?", choices=["show", "clear"], default="show")
    cache.add_argument(
        "--downloads", action="store_true", help="clear downloaded corpora and weights too"
    )
    return parser


def _add_listening(listen: argparse.ArgumentParser) -> None:
    listen.add_argument("audio", nargs="*", metavar="AUDIO", help="or - for 16-bit samples")
    listen.add_argument("--microphone", action="store_true", help="listen until Ctrl-C")
    listen.add_argument("--device", metavar="NAME", help="another microphone, by name or number")
    form = listen.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print an object for each find")
    form.add_argument("--audacity", action="store_true", help="print a label track")
    form.add_argument("--rttm", action="store_true", help="print who speaks when, as RTTM")
    listen.add_argument("--unknown", action="store_true", help="mark strangers' turns so")
    limit = listen.add_mutually_exclusive_group()
    limit.add_argument("--threshold", type=float, metavar="CONFIDENCE", help="default: the run's")
    limit.add_argument(
        "--false-reject", type=float, metavar="PERCENT", help="reject this share of known clips"
    )
