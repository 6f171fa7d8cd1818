"""`sorilab calibrate` and `export`, which prepare a finished run for its place of use."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from sorilab import load
from sorilab.commands.corpus import ENCODING, PATTERN
from sorilab.corpora.detection import read_any
from sorilab.runtime.cli import FALSE_ACCEPT, RAW_RATE, TRUST_CODE, command, flag
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import printable


@command(
    flag("run", "RUN"),
    flag("corpus", "CORPUS", "a folder or manifest", nargs="?"),
    flag("--false-accept", "PERCENT", "to report on; default: 1", type=float, default=1),
    flag("--dry-run", help="report, and change nothing"),
    flag("--undo", help="remove the last calibration"),
    PATTERN,
    ENCODING,
    RAW_RATE,
    TRUST_CODE,
)
def calibrate(options: Namespace) -> int:
    if bool(options.corpus) == options.undo:
        raise UserError("Give either a corpus of local speakers, or --undo.")
    run = load(options.run, trust_code=options.trust_code)
    if options.undo:
        run.undo_calibration()
        print("The last calibration is undone.")
        return 0
    _, listed = read_any(options.corpus, options.pattern, options.encoding)
    corpus = replace(
        listed, utterances=[replace(x, raw_rate=options.raw_rate) for x in listed.utterances]
    )
    print(run.calibrate(corpus, false_accept=options.false_accept, dry_run=options.dry_run))
    print(
        "Nothing was changed." if options.dry_run else "Every enrolment is kept; --undo goes back."
    )
    return 0


@command(
    flag("run", "RUN"),
    flag("out", "OUT.onnx"),
    FALSE_ACCEPT,
    flag("--check", "AUDIO", "also compare scores on these", nargs="+", default=[]),
    flag("--int8", help="quantise nets, and report the cost"),
    RAW_RATE,
    TRUST_CODE,
)
def export(options: Namespace) -> int:
    from sorilab.exporting.writing import write_export

    asked = options.false_accept, options.check, options.raw_rate, options.int8
    difference, cost = write_export(options.run, options.out, *asked, options.trust_code)
    name, size = printable(options.out), Path(options.out).expanduser().stat().st_size / 1e6
    print(f"Wrote {name}. Its scores are within {difference:.1g} of the run's.")
    print(f"It has {size:.1f} MB. {printable(cost)}".rstrip())
    return 0
