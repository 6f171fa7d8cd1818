"""`sorilab recognize`, `enroll`, `verify`, `identify`, `speakers` and `words`."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from sorilab.commands.answering import answering
from sorilab.commands.answers import STANDARD_INPUT, Reply, answer_each
from sorilab.errors import UserError
from sorilab.opening import open_model
from sorilab.runtime.recognizer import Recognizer
from sorilab.runtime.rejection import NO_VOICE
from sorilab.terminal import log, printable


def _with_a_model(command: Callable[[Recognizer, Namespace], int]) -> Callable[[Namespace], int]:
    def run(options: Namespace) -> int:
        with answering(options.run, options.trust_code) as model:
            return command(model, options)

    return run


@_with_a_model
def recognize(run: Recognizer, options: Namespace) -> int:
    run.require("text")
    # Read once, and refused before a program sends any file.
    grammar = run.grammar(options.phrases, options.words)
    phrases = [" ".join(each) for each in grammar.sentences] if grammar else []
    limits = {"phrases": phrases or None, "words": options.words}
    reply = _naming(run, run.recognize, "words", options, **limits)
    return answer_each(options.audio, reply, options.json)


def enroll(options: Namespace) -> int:
    known = {"replace": options.replace, "add": options.add}
    enrolled = load_run(options).enroll(options.name, options.audio, options.raw_rate, **known)
    print(printable(str(enrolled)))
    return 0


@_with_a_model
def verify(run: Recognizer, options: Namespace) -> int:
    limits = {"false_accept": options.false_accept, "threshold": options.threshold}
    # Mistakes that are not any one file's are reported once, and before a program sends any.
    run.require_enrolled(options.name)
    if options.threshold is None:
        run.threshold(options.false_accept, name=options.name)
    if options.together and STANDARD_INPUT in options.audio:
        raise UserError("--together takes files, and not - for standard input.")

    def reply(path: str) -> Reply:
        audio = options.audio if options.together else path
        verdict = run.verify(options.name, audio, options.raw_rate, **limits)
        if verdict.reason and not options.json:
            log.warning("%s%s", f"{path}: " * (not options.together), verdict.reason)
        decision = "accept" if verdict else "undecided" if verdict.undecided else "reject"
        cells = decision, f"{verdict.score:.4f}", f"{verdict.threshold:.4f}"
        pooled = {"paths": options.audio} if options.together else {}
        return Reply(cells, {**pooled, "name": options.name, **asdict(verdict)}, verdict.accepted)

    claims = options.audio[:1] if options.together else options.audio
    return answer_each(claims, reply, options.json, bare=True)


@_with_a_model
def identify(run: Recognizer, options: Namespace) -> int:
    run.require("speaker")
    reply = _naming(run, run.identify, "speaker", options)
    return answer_each(options.audio, reply, options.json, bare=True)


def speakers(options: Namespace) -> int:
    run = load_run(options)
    run.require("speaker")
    return _listed(run, run.speakers, options.remove)


def words(options: Namespace) -> int:
    run = load_run(options)
    run.require("text")
    return _listed(run, run.words, options.remove)


def _listed(run: Recognizer, names: Callable[[], list[str]], removed: list[str]) -> int:
    for name in removed:
        run.remove(name)
    for name in names():
        print(printable(name))
    return 0


def _naming(
    run: Recognizer, name: Callable[..., str], key: str, options: Namespace, **limits: Any
) -> Callable[[str], Reply]:
    """The words or the speaker of a file. If it may be rejected, with its confidence."""

    def reply(path: str) -> Reply:
        if not options.reject and options.false_reject is None:
            found = name(path, options.raw_rate, **limits)
            if found or not run.lacks_a_voice(path, options.raw_rate):
                return Reply([found], {key: found})
            log.warning("%s: %s", path, NO_VOICE)
            return Reply([""], {key: "", "reason": NO_VOICE}, accepted=False)
        answer = run.answer(path, options.raw_rate, false_reject=options.false_reject, **limits)
        return Reply([found := run.named(answer)], {key: found, **asdict(answer)}, bool(found))

    return reply


def load_run(options: Namespace) -> Any:
    return open_model(options.run, options.trust_code)
