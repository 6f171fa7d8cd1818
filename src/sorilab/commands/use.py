"""`sorilab recognize`, `enroll`, `verify`, `identify`, `calibrate` and `speakers`."""

import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from sorilab.commands.answers import answer_each
from sorilab.corpora.detection import read_any
from sorilab.errors import UserError
from sorilab.runs.trained import TrainedRun
from sorilab.terminal import printable


def recognize(options: Namespace) -> int:
    run = load_run(options)
    run.require("text")
    answers = []

    def words(path: str) -> str:
        if _rejects(options):
            answers.append(_answer(run, path, options))
            return printable(answers[-1])
        return printable(run.recognize(path, options.raw_rate))

    answer_each(options.audio, words)
    return 0 if all(answers) else 1


def enroll(options: Namespace) -> int:
    load_run(options).enroll(options.name, options.audio, options.raw_rate)
    print(f"Enrolled {printable(options.name)} from {len(options.audio)} recording(s).")
    return 0


def verify(options: Namespace) -> int:
    limits = {"false_accept": options.false_accept, "threshold": options.threshold}
    verdict = load_run(options).verify(options.name, options.audio, options.raw_rate, **limits)
    print(f"{'accept' if verdict else 'reject'}\t{verdict.score:.4f}\t{verdict.threshold:.4f}")
    return 0 if verdict else 1


def identify(options: Namespace) -> int:
    run = load_run(options)
    run.require("speaker")
    if _rejects(options):
        name = _answer(run, options.audio, options)
    else:
        name = run.identify(options.audio, options.raw_rate)
    if name:
        print(printable(name))
    return 0 if name else 1


def calibrate(options: Namespace) -> int:
    if bool(options.corpus) == options.undo:
        raise UserError("Give either a corpus of local speakers, or --undo.")
    run = load_run(options)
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


def speakers(options: Namespace) -> int:
    run = load_run(options)
    for name in options.remove:
        run.remove(name)
    for name in run.speakers():
        print(printable(name))
    return 0


def _rejects(options: Namespace) -> bool:
    return options.reject or options.false_reject is not None


def _answer(run: TrainedRun, path: str, options: Namespace) -> str:
    return run.named(run.answer(path, options.raw_rate, false_reject=options.false_reject))


def load_run(options: Namespace) -> TrainedRun:
    # As in training, a user's own classes may lie in the working folder.
    sys.path.append(str(Path.cwd()))
    return TrainedRun(options.run)
