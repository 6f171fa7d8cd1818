"""`sorilab auto`: check, audit, compare on folds, train the winner, and test it once."""

import logging
import shlex
import statistics
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from sorilab.apps.reports import choice_page
from sorilab.apps.selection.needs import require_enough
from sorilab.apps.selection.race import OutOfTime, Race, cells_of, within
from sorilab.apps.selection.record import Record, conclusion
from sorilab.apps.selection.retraining import (
    AutoFolder,
    Outgrown,
    progress_since,
    with_earlier_test,
)
from sorilab.apps.selection.shortlist import shortlist
from sorilab.apps.selection.sizes import export_within
from sorilab.apps.selection.teaching import teach
from sorilab.commands.corpus import (
    AUDIO,
    CORPUS,
    ENCODING,
    LABEL_COLUMN,
    NONE,
    PATTERN,
    PHRASES,
    SKIP_BAD,
    read_listed,
    text_settings,
    usable,
)
from sorilab.commands.train import launch_training
from sorilab.corpora import Corpus, read_manifest
from sorilab.corpora.classes import with_classes
from sorilab.corpora.corpus import LABEL, always_trains
from sorilab.corpora.labelling import cell_of, confounds, with_labels
from sorilab.corpora.survey import label_problems, require_speakers, summary
from sorilab.corpora.writing import write_manifest
from sorilab.results.comparison import compare_runs
from sorilab.results.csv_files import write_csv
from sorilab.results.run_folder import RunFolder
from sorilab.runs.running import run_job
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.cli import RAW_RATE, command, flag
from sorilab.runtime.errors import UserError, by_kind, refuse_if_any
from sorilab.runtime.files import find_file, write_text
from sorilab.runtime.terminal import log, printable, terminal_level, warning_once

_AUDIT_SHARE, _ENOUGH_FOR_THREE_FOLDS = 0.3, 8


@command(
    CORPUS,
    flag(
        "--task",
        required=True,
        choices=["recognition", "verification", "identification", "classification"],
    ),
    LABEL_COLUMN,
    flag("--minutes", "MINUTES", "default: 10", type=float, default=10),
    flag("--out", "DIR", "default: a folder under outputs/"),
    flag("--max-mb", "MB", "take only a model that exports to this size", type=float),
    flag("--after", "DIR", "an earlier --out: keep its test and enrolments"),
    AUDIO,
    SKIP_BAD,
    PHRASES,
    NONE,
    PATTERN,
    ENCODING,
    RAW_RATE,
)
@warning_once()
def auto(options: Namespace) -> int:
    _check_options(options)
    deadline = time.monotonic() + 60 * options.minutes
    earlier = (
        AutoFolder.of(Path(options.after).expanduser(), options.task) if options.after else None
    )
    kind, listed = read_listed(options)
    corpus, settings = usable(listed, options), _settings(options, kind, options.corpus)
    taken = _checked(corpus, options)
    job = _job(corpus, settings, earlier, options)
    out = Path(options.out or f"outputs/auto-{options.task}-{job[:6]}").expanduser()
    record = Record.opened(out, job, corpus.whole_fingerprint())
    record.save(out)
    skipped, changes = len(corpus.problems), list[str]()
    if earlier and not any(utterance.split == "test" for utterance in corpus.utterances):
        try:
            divided = with_earlier_test(corpus, _labels(taken, options), earlier)
        except Outgrown as cause:
            changes.append(f"The earlier test was not kept, as {cause}.")
        else:
            write_manifest(path := out / "corpus.csv", divided, corpus.speakers_may_be_words)
            with terminal_level(logging.ERROR):
                corpus = usable(read_manifest(str(path), none=text_settings(options).none), options)
            settings, taken = _settings(options, "manifest", str(path)), _taken(corpus, options)[0]

    def train(own: Sequence[str], path: Path, level: int = logging.ERROR) -> RunFolder:
        with terminal_level(level):
            launch_training([*own, *settings, f"out={path}"], lambda job: run_job(job, corpus))
        return RunFolder(path)

    if record.winner is None or (record.left_for_time and options.minutes > record.minutes):
        if record.audit is None:
            _audit(record, corpus, out, options)
        race = Race(train, out / "candidates", _fold_count(taken), deadline)
        _choose(record, race, taken, out, options)
    log.info("Training %s", record.winner)
    best = train(chosen := f"model={record.winner}".split(), out / "best", logging.WARNING)
    record.clips = {each.name: each.audio.digest for each in (*corpus.utterances, *corpus.none)}
    if record.taught is None:
        labels, replaced = _labels(taken, options), sorted(out.glob("replaced/*"))
        fixed = {
            x: labels[x.name] for x in taken.utterances if always_trains(x) and x.name in labels
        }
        former = replaced[-1] if replaced else earlier.best.path if earlier else None
        record.taught = teach(best.path, fixed, corpus.utterances, former)
    if options.max_mb and not record.exported:
        record.exported = export_within(best.path, out / "best.onnx", options.max_mb)
    if earlier:
        changes.append(progress_since(earlier, AutoFolder(record, best)))
    if skipped:
        changes.append(f"{skipped} recording(s) could not be used, and were left out.")
    runs = {name: RunFolder(out / "candidates" / x) for name, x in record.finished.items()}
    systems, final = cells_of(runs), compare_runs([best])
    sentences = record.conclusion = conclusion(record, systems, final.cells[0], changes)
    repeat = shlex.join(["sorilab", "train", *chosen, *settings])
    folds = compare_runs(list(runs.values()))
    page = choice_page(
        sentences,
        repeat,
        folds,
        systems,
        final,
        record.audit,
        corpus,
        options.audio,
        record.megabytes,
    )
    write_text(out / "report.html", page)
    record.save(out)
    places = [f"To repeat it: {repeat}", f"Run: {best.path}", f"Report: {out / 'report.html'}"]
    print("\n".join(map(printable, [*sentences, *places])))
    return 0


def _check_options(options: Namespace) -> None:
    """It also fills in the label's column."""
    if not 0 < options.minutes < 1e6:
        raise UserError("--minutes must be above 0.")
    if options.max_mb is not None and not 0 < options.max_mb < 1e6:
        raise UserError("--max-mb must be above 0.")
    if options.max_mb and not find_spec("onnx"):
        raise UserError("--max-mb exports each model, which needs: pip install '.[export]'.")
    if options.label and options.task != "classification":
        raise UserError("--label is for --task classification.")
    if options.task == "classification":
        options.label = (options.label or LABEL).lower()


def _job(
    corpus: Corpus, settings: list[str], earlier: AutoFolder | None, options: Namespace
) -> str:
    """The same for two commands only if one may go on with the other's work."""
    is_marked = options.label or any(map(always_trains, corpus.utterances))
    more = [corpus.attribute_fingerprint()] * bool(is_marked)
    more += [earlier.record.job] if earlier else []
    more += [str(options.max_mb)] if options.max_mb else []
    return fingerprint(corpus.fingerprint(), corpus.session_fingerprint(), settings + more)


def _choose(record: Record, race: Race, corpus: Corpus, out: Path, options: Namespace) -> None:
    """Settle the winner. After an earlier choice, only what lacked time is new work."""
    race.dropped = {x: why for x, why in record.dropped.items() if x not in record.left_for_time}
    candidates = sorted(
        shortlist(options.task, corpus, bool(options.max_mb)),
        key=lambda x: x.name not in record.finished,
    )
    race.megabytes, race.most_megabytes = record.megabytes, options.max_mb
    race.run({candidate: candidate.seconds(corpus) for candidate in candidates})
    if not race.finished:
        refuse_if_any(list(dict.fromkeys(race.dropped.values())), "No model could be tried")
    if (winner := race.winner()) != record.winner:
        record.taught, record.conclusion, record.exported = None, [], ""
        if RunFolder(out / "best").finished:
            # It may have been given enrolments or a calibration.
            (replaced := out / "replaced").mkdir(exist_ok=True)
            (out / "best").rename(replaced / f"{len([*replaced.iterdir()]) + 1:03}")
    record.winner, record.dropped, record.minutes = winner, race.dropped, options.minutes
    record.finished = {name: run.path.name for name, run in race.finished.items()}
    record.save(out)


def _settings(options: Namespace, kind: str, corpus: str) -> list[str]:
    """Those by which `train` reads the corpus."""
    is_given = corpus == options.corpus
    given = {
        "task.label": options.label and f"'{options.label}'",
        "corpus.pattern": is_given and options.pattern,
        "corpus.encoding": is_given
        and kind in ("manifest", "kaldi", "labels")
        and options.encoding,
        "audio.raw_rate": options.raw_rate,
        "audio.skip_bad": "true" * options.skip_bad,
        "text.phrases": options.phrases,
        "text.none": options.none is not None
        and f"[{','.join(map(repr, text_settings(options).none))}]",
    }
    root = find_file(Path.cwd(), corpus).resolve()
    settings = [f"task={options.task}", "data=as_is", f"corpus={kind}", f"corpus.root={root}"]
    return settings + [f"{key}={value}" for key, value in given.items() if value]


def _taken(corpus: Corpus, options: Namespace) -> tuple[Corpus, list[str]]:
    """As the task will take it, and what to tell the user of that."""
    if options.task == "recognition":
        return with_classes(corpus, text_settings(options))
    if options.label:
        return with_labels(corpus, options.label, text_settings(options)), []
    require_speakers(corpus.utterances)
    return corpus, []


def _checked(corpus: Corpus, options: Namespace) -> Corpus:
    """As the task will take it. The user hears of its problems before any long work."""
    corpus, notes = _taken(corpus, options)
    for line in [*summary(corpus)[: 2 if options.label else 3], *notes]:
        log.info("%s", line)
    for problem in confounds(corpus.utterances, options.label) if options.label else []:
        log.warning("%s", problem)
    for problem in by_kind(label_problems(corpus)):
        log.warning("%s", problem)
    labels, tested = (
        _labels(corpus, options),
        [x for x in corpus.utterances if not always_trains(x)],
    )
    has_split = any(utterance.split for utterance in tested)
    require_enough(options.task, (labels.get(each.name, "") for each in tested), has_split)
    return corpus


def _labels(taken: Corpus, options: Namespace) -> dict[str, str]:
    """By name, of the recordings that have one for this task."""
    column = "text" if options.task == "recognition" else options.label
    labels = {x.name: cell_of(x, column) if column else x.speaker for x in taken.utterances}
    return {name: label for name, label in labels.items() if label}


def _fold_count(corpus: Corpus) -> int:
    """They divide the speakers; or with no second speaker, the takes."""
    divided = [utterance for utterance in corpus.utterances if not always_trains(utterance)]
    speakers = {utterance.speaker for utterance in divided} - {""}
    takes = statistics.median(Counter(utterance.text for utterance in divided).values())
    return 2 + ((len(speakers) if len(speakers) > 1 else takes) >= _ENOUGH_FOR_THREE_FOLDS)


def _audit(record: Record, corpus: Corpus, out: Path, options: Namespace) -> None:
    from sorilab.apps.audit import audit

    log.info("Auditing the recordings")
    with suppress(OutOfTime), within(_AUDIT_SHARE * 60 * options.minutes):
        record.audit = audit(corpus, text=text_settings(options), column=options.label)
    if record.audit:
        write_csv(out / "audit.csv", record.audit.table())
        record.save(out)
