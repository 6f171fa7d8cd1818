"""`sorilab auto`: check, audit, compare on folds, train the winner, and test it once."""

import logging
import shlex
import time
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sorilab.atomic import write_text
from sorilab.cache import fingerprint
from sorilab.commands.train import launch_training
from sorilab.corpora import Corpus
from sorilab.corpora.detection import read_any
from sorilab.corpora.files import find_file
from sorilab.corpora.inspection import usable_corpus
from sorilab.corpora.survey import label_problems, summary
from sorilab.errors import UserError, by_kind, refuse_if_any
from sorilab.reports import choice_page
from sorilab.results.comparison import compare_runs
from sorilab.results.csv_files import write_csv
from sorilab.results.run_folder import RunFolder
from sorilab.runs.running import already_read
from sorilab.selection.conclusion import conclusion
from sorilab.selection.deadline import OutOfTime, within
from sorilab.selection.race import Race, cells_of
from sorilab.selection.record import Record
from sorilab.selection.shortlist import shortlist
from sorilab.terminal import log, printable, terminal_level, warning_once

_AUDIT_SHARE, _SPEAKERS_FOR_THREE_FOLDS = 0.3, 8


@warning_once()
def auto(options: Namespace) -> int:
    if not 0 < options.minutes < 1e6:
        raise UserError("--minutes must be above 0.")
    deadline = time.monotonic() + 60 * options.minutes
    corpus, settings = _checked(options)
    job = fingerprint(corpus.fingerprint(), corpus.session_fingerprint(), settings)
    out = Path(options.out or f"outputs/auto-{options.task}-{job[:6]}").expanduser()
    record = Record.opened(out, job)
    record.save(out)

    def train(own: Sequence[str], path: Path, level: int = logging.ERROR) -> RunFolder:
        with terminal_level(level), already_read(corpus):
            launch_training([*own, *settings, f"out={path}"])
        return RunFolder(path)

    if record.winner is None:
        if record.audit is None:
            _audit(record, corpus, out, _AUDIT_SHARE * 60 * options.minutes)
        speakers = len({each.speaker for each in corpus.utterances})
        race = Race(
            train, out / "candidates", 2 + (speakers >= _SPEAKERS_FOR_THREE_FOLDS), deadline
        )
        for candidate in shortlist(options.task, corpus):
            race.enter(candidate, candidate.seconds(corpus))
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
    command = shlex.join(["sorilab", "train", *chosen, *settings])
    folds = compare_runs(list(runs.values()))
    page = choice_page(
        sentences, command, folds, systems, final, record.audit, corpus, options.audio
    )
    write_text(out / "report.html", page)
    places = [f"To repeat it: {command}", f"Run: {best.path}", f"Report: {out / 'report.html'}"]
    print("\n".join(map(printable, [*sentences, *places])))
    return 0


def _checked(options: Namespace) -> tuple[Corpus, list[str]]:
    """The corpus, and the settings by which `train` reads it."""
    kind, listed = read_any(options.corpus, options.pattern, options.encoding)
    corpus = usable_corpus(listed, options.raw_rate, options.skip_bad, skip_flag="--skip-bad")
    for line in summary(corpus)[:3]:
        log.info("%s", line)
    for problem in by_kind(label_problems(corpus)):
        log.warning("%s", problem)
    given = {
        "corpus.pattern": options.pattern,
        "corpus.encoding": options.encoding if kind in ("manifest", "kaldi", "labels") else None,
        "audio.raw_rate": options.raw_rate,
        "audio.skip_bad": "true" * options.skip_bad,
    }
    root = find_file(Path.cwd(), options.corpus).resolve()
    settings = [f"task={options.task}", "data=as_is", f"corpus={kind}", f"corpus.root={root}"]
    return corpus, settings + [f"{key}={value}" for key, value in given.items() if value]


def _audit(record: Record, corpus: Corpus, out: Path, seconds: float) -> None:
    from sorilab.audit import audit

    log.info("Auditing the recordings")
    with suppress(OutOfTime), within(seconds):
        record.audit = audit(corpus)
    if record.audit:
        write_csv(out / "audit.csv", record.audit.table())
        record.save(out)
