"""`sorilab recognize`, `enroll`, `verify`, `identify` and `speakers`."""

import sys
from argparse import Namespace
from pathlib import Path

from sorilab.commands.answers import answer_each
from sorilab.runs.trained import TrainedRun
from sorilab.terminal import printable


def recognize(options: Namespace) -> int:
    run = _load(options)
    run.require("text")
    return answer_each(options.audio, lambda path: printable(run.recognize(path, options.raw_rate)))


def enroll(options: Namespace) -> int:
    _load(options).enroll(options.name, options.audio, options.raw_rate)
    print(f"Enrolled {printable(options.name)} from {len(options.audio)} recording(s).")
    return 0


def verify(options: Namespace) -> int:
    limits = {"false_accept": options.false_accept, "threshold": options.threshold}
    verdict = _load(options).verify(options.name, options.audio, options.raw_rate, **limits)
    print(f"{'accept' if verdict else 'reject'}\t{verdict.score:.4f}\t{verdict.threshold:.4f}")
    return 0 if verdict else 1


def identify(options: Namespace) -> int:
    print(printable(_load(options).identify(options.audio, options.raw_rate)))
    return 0


def speakers(options: Namespace) -> int:
    run = _load(options)
    for name in options.remove:
        run.remove(name)
    for name in run.speakers():
        print(printable(name))
    return 0


def _load(options: Namespace) -> TrainedRun:
    # As in training, a user's own classes may lie in the working folder.
    sys.path.append(str(Path.cwd()))
    return TrainedRun(options.run)
