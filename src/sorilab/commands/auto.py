"""`sorilab auto`: check, audit, compare on folds, train the winner, and test it once."""

import logging
import shlex
import statistics
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sorilab.apps.reports import choice_page
from sorilab.apps.selection.race import OutOfTime, Race, cells_of, within
from sorilab.apps.selection.record import Record, conclusion
from sorilab.apps.selection.shortlist import shortlist
from sorilab.commands.corpus import (
    AUDIO,
    CORPUS,
    ENCODING,
    LABEL_COLUMN,
    NONE,
    PATTERN,
    PHRASES,
    SKIP_BAD,
    read_usable,
    text_settings,
)
from sorilab.commands.train import launch_training
from sorilab.corpora import Corpus
from sorilab.corpora.classes import with_classes
from sorilab.corpora.corpus import LABEL
from sorilab.corpora.labelling import confounds, with_labels
from sorilab.corpora.survey import label_problems, require_speakers, summary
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
    if not 0 < options.minutes < 1e6:
        raise UserError("--minutes must be above 0.")
    if options.label and options.task != "classification":
        raise UserError("--label is for --task classification.")
    if options.task == "classification":
        options.label = (options.label or LABEL).lower()
    deadline = time.monotonic() + 60 * options.minutes
    corpus, settings = _checked(options)
    taken = _as_taken(corpus, options)
    labels = [corpus.attribute_fingerprint()] * bool(options.label)
    job = fingerprint(corpus.fingerprint(), corpus.session_fingerprint(), settings + labels)
    out = Path(options.out or f"outputs/auto-{options.task}-{job[:6]}").expanduser()
    record = Record.opened(out, job, corpus.whole_fingerprint())
    record.save(out)

    def train(own: Sequence[str], path: Path, level: int = logging.ERROR) -> RunFolder:
        with terminal_level(level):
            launch_training([*own, *settings, f"out={path}"], lambda job: run_job(job, corpus))
        return RunFolder(path)

    if record.winner is None:
        if record.audit is None:
            _audit(record, corpus, out, options)
        race = Race(train, out / "candidates", _fold_count(taken), deadline)
        race.run({each: each.seconds(taken) for each in shortlist(options.task, taken)})
        if not race.finished:
            refuse_if_any(list(dict.fromkeys(race.dropped.values())), "No model could be tried")
        record.winner, record.dropped = race.winner(), race.dropped
        record.finished = {name: run.path.name for name, run in race.finished.items()}
        record.save(out)
    log.info("Training %s", record.winner)
    best = train(chosen := f"model={record.winner}".split(), out / "best", logging.WARNING)

    runs = {name: RunFolder(out / "candidates" / x) for name, x in record.finished.items()}
    systems, final = cells_of(runs), compare_runs([best])
    sentences = conclusion(record, systems, final.cells[0])
    repeat = shlex.join(["sorilab", "train", *chosen, *settings])
    folds = compare_runs(list(runs.values()))
    page = choice_page(
        sentences, repeat, folds, systems, final, record.audit, corpus, options.audio
    )
    write_text(out / "report.html", page)
    places = [f"To repeat it: {repeat}", f"Run: {best.path}", f"Report: {out / 'report.html'}"]
    print("\n".join(map(printable, [*sentences, *places])))
    return 0


def _checked(options: Namespace) -> tuple[Corpus, list[str]]:
    """The corpus, and the settings by which `train` reads it."""
    kind, corpus = read_usable(options)
    given = {
        "task.label": options.label and f"'{options.label}'",
        "corpus.pattern": options.pattern,
        "corpus.encoding": options.encoding if kind in ("manifest", "kaldi", "labels") else None,
        "audio.raw_rate": options.raw_rate,
        "audio.skip_bad": "true" * options.skip_bad,
        "text.phrases": options.phrases,
        "text.none": options.none is not None
        and f"[{','.join(map(repr, text_settings(options).none))}]",
    }
    root = find_file(Path.cwd(), options.corpus).resolve()
    settings = [f"task={options.task}", "data=as_is", f"corpus={kind}", f"corpus.root={root}"]
    return corpus, settings + [f"{key}={value}" for key, value in given.items() if value]


def _as_taken(corpus: Corpus, options: Namespace) -> Corpus:
    """As the task will take it, of which the user is told."""
    notes: list[str] = []
    if options.task == "recognition":
        corpus, notes = with_classes(corpus, text_settings(options))
    elif options.label:
        corpus = with_labels(corpus, options.label, text_settings(options))
        for problem in confounds(corpus.utterances, options.label):
            log.warning("%s", problem)
    else:
        require_speakers(corpus.utterances)
    for line in [*summary(corpus)[: 2 if options.label else 3], *notes]:
        log.info("%s", line)
    for problem in by_kind(label_problems(corpus)):
        log.warning("%s", problem)
    return corpus


def _fold_count(corpus: Corpus) -> int:
    """They divide the speakers; or with no second speaker, the takes."""
    speakers = {utterance.speaker for utterance in corpus.utterances} - {""}
    takes = statistics.median(Counter(utterance.text for utterance in corpus.utterances).values())
    return 2 + ((len(speakers) if len(speakers) > 1 else takes) >= _ENOUGH_FOR_THREE_FOLDS)


def _audit(record: Record, corpus: Corpus, out: Path, options: Namespace) -> None:
    from sorilab.apps.audit import audit

    log.info("Auditing the recordings")
    with suppress(OutOfTime), within(_AUDIT_SHARE * 60 * options.minutes):
        record.audit = audit(corpus, text=text_settings(options), column=options.label)
    if record.audit:
        write_csv(out / "audit.csv", record.audit.table())
        record.save(out)
