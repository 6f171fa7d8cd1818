"""`sorilab recognize`, `enroll`, `verify`, `identify`, `calibrate`, `speakers` and `words`."""

import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from sorilab.commands.answers import Reply, answer_each
from sorilab.corpora.detection import read_any
from sorilab.errors import UserError
from sorilab.runtime.decisions import check_rate
from sorilab.terminal import printable
from sorilab.trained import TrainedRun


def recognize(options: Namespace) -> int:
    run = load_run(options)
    run.require("text")
    # Read once, and refused before a program sends any file.
    grammar = run.grammar(options.phrases, options.words)
    phrases = [" ".join(each) for each in grammar.sentences] if grammar else []
    limits = {"phrases": phrases or None, "words": options.words}
    reply = _naming(run, run.recognize, "words", options, **limits)
    return answer_each(options.audio, reply, options.json)


def enroll(options: Namespace) -> int:
    run = load_run(options)
    run.enroll(options.name, options.audio, options.raw_rate)
    used = len(run.files_of(options.name))
    print(f"Enrolled {printable(options.name)} from {used} recording(s).")
    return 0


def verify(options: Namespace) -> int:
    run = load_run(options)
    limits = {"false_accept": options.false_accept, "threshold": options.threshold}
    # Mistakes that are not any one file's are reported once, and before a program sends any.
    run.require_enrolled(options.name)
    check_rate(options.false_accept)

    def reply(path: str) -> Reply:
        verdict = run.verify(options.name, path, options.raw_rate, **limits)
        cells = (
            "accept" if verdict else "reject",
            f"{verdict.score:.4f}",
            f"{verdict.threshold:.4f}",
        )
        return Reply(cells, {"name": options.name, **asdict(verdict)}, verdict.accepted)

    return answer_each(options.audio, reply, options.json, bare=True)


def identify(options: Namespace) -> int:
    run = load_run(options)
    run.require("speaker")
    reply = _naming(run, run.identify, "speaker", options)
    return answer_each(options.audio, reply, options.json, bare=True)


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
    run.require("speaker")
    return _listed(run, run.speakers, options.remove)


def words(options: Namespace) -> int:
    run = load_run(options)
    run.require("text")
    return _listed(run, run.words, options.remove)


def _listed(run: TrainedRun, names: Callable[[], list[str]], removed: list[str]) -> int:
    for name in removed:
        run.remove(name)
    for name in names():
        print(printable(name))
    return 0


def _naming(
    run: TrainedRun, name: Callable[..., str], key: str, options: Namespace, **limits: Any
) -> Callable[[str], Reply]:
    """The words or the speaker of a file. If it may be rejected, with its confidence."""

    def reply(path: str) -> Reply:
        if not options.reject and options.false_reject is None:
            return Reply([found := name(path, options.raw_rate, **limits)], {key: found})
        answer = run.answer(path, options.raw_rate, false_reject=options.false_reject, **limits)
        return Reply([found := run.named(answer)], {key: found, **asdict(answer)}, bool(found))

    return reply


def load_run(options: Namespace) -> TrainedRun:
    # As in training, a user's own classes may lie in the working folder.
    sys.path.append(str(Path.cwd()))
    return TrainedRun(options.run)
