"""The commands that use a model. Each prints a line as soon as its answer is known."""

import contextlib
import functools
import json
import math
import os
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sorilab.runtime.audio.live import Blocks, microphone_blocks, piped_blocks
from sorilab.runtime.cli import FALSE_ACCEPT, RAW_RATE, TRUST_CODE, Command, Flag, flag, one_of
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.failures import explanation, is_out_of_memory
from sorilab.runtime.files import atomic_path, find_file
from sorilab.runtime.listening import Find, finds_in
from sorilab.runtime.recognizer import Recognizer
from sorilab.runtime.rejection import NO_VOICE
from sorilab.runtime.terminal import log, printable
from sorilab.runtime.threads import chunked

STANDARD_INPUT = "-"
_RUN = flag("run", "RUN", "or an exported file")
_FILES = flag("audio", "AUDIO", "or - to read paths by line", nargs="+")
_JSON = flag("--json", help="print an object for each file")
_REJECT = flag("--reject", help="if unsure, answer nothing (exit 1)")
_FALSE_REJECT = flag("--false-reject", "PERCENT", "reject this share of known clips", type=float)
_MICROPHONE = "microphone"
_EMBEDDED = 256
"""Recordings at once."""


class Reply(NamedTuple):
    cells: Sequence[str]
    """For a line of text."""
    fields: Mapping[str, Any] = {}
    """For a line of JSON."""
    accepted: bool = True


def answer_each(
    paths: Sequence[str], answer: Callable[[str], Reply], as_json: bool = False, bare: bool = False
) -> int:
    """Answer every usable file, and only then complain of the others. Returns 1 if any is rejected.

    Paths from standard input each get a line, usable or not, since a program may be waiting for
    it. With `bare`, the answer to one file is printed without its path.
    """
    streams, problems, code = STANDARD_INPUT in paths, [], 0
    bare = bare and len(paths) == 1 and not streams
    for path in _expanded(paths):
        try:
            reply = answer(path)
        except Exception as error:
            if (cause := explanation(error)) is None:
                raise
            problems.append(cause := f"{path}: " * is_out_of_memory(error) + cause)
            if not (streams or as_json):
                continue
            if not as_json:
                print(f"warning: {printable(cause)}", file=sys.stderr, flush=True)
            reply = Reply([""], {"error": cause})
        code |= not reply.accepted
        line = "\t".join(map(printable, [*[path] * (not bare), *reply.cells]))
        if as_json:
            line = json.dumps({"path": path, **_finite(reply.fields)}, ensure_ascii=False)
        if line:
            print(line, flush=True)
    if bare and problems:
        raise UserError(problems[0])
    refuse_if_any(problems, "Some files could not be used")
    return code


def _expanded(paths: Sequence[str]) -> Iterator[str]:
    for path in paths:
        if path != STANDARD_INPUT:
            yield path
            continue
        # Bytes, so that a name reaches the file system as it was written.
        for line in getattr(sys.stdin, "buffer", sys.stdin):
            if name := os.fsdecode(line).rstrip("\r\n").removeprefix("\ufeff"):
                yield name


def _finite(fields: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no infinity."""
    return {
        k: None if isinstance(x, float) and not math.isfinite(x) else x for k, x in fields.items()
    }


def _on_a_model(
    *flags: Flag, only_answers: bool = False
) -> Callable[[Callable[[Recognizer, Namespace], int]], Command]:
    """Declare a command whose first argument is a model, which its handler gets opened."""

    def declare(handler: Callable[[Recognizer, Namespace], int]) -> Command:
        def with_model(options: Namespace) -> int:
            with options.opener(options.run, options.trust_code, only_answers) as model:
                return handler(model, options)

        return Command(with_model, [_RUN, *flags, TRUST_CODE])

    return declare


@_on_a_model(
    _FILES,
    _JSON,
    _REJECT,
    _FALSE_REJECT,
    flag("--phrases", "FILE", "answer only one of its lines"),
    flag("--words", "N", "answer exactly so many words", type=int),
    RAW_RATE,
    only_answers=True,
)
def recognize(run: Recognizer, options: Namespace) -> int:
    run.require("text")
    # Read once, and refused before a program sends any file.
    grammar = run.grammar(options.phrases, options.words)
    phrases = [" ".join(sentence) for sentence in grammar.sentences] if grammar else []
    is_of_labels = run.summary().kind == "labels"
    limits = {"phrases": phrases or None, "words": options.words}
    reply = _naming(run, run.recognize, "label" if is_of_labels else "words", options, **limits)
    return answer_each(options.audio, reply, options.json)


@_on_a_model(
    flag("name", "NAME"),
    flag("audio", "AUDIO", nargs="+"),
    one_of(
        flag("--replace", help="discard that name's enrolment"),
        flag("--add", help="add to it, as from another day"),
    ),
    RAW_RATE,
)
def enroll(run: Recognizer, options: Namespace) -> int:
    known = {"replace": options.replace, "add": options.add}
    enrolled = run.enroll(options.name, options.audio, options.raw_rate, **known)
    print(printable(str(enrolled)))
    return 0


@_on_a_model(
    flag("name", "NAME"),
    _FILES,
    _JSON,
    flag("--together", help="pool the files into one claim"),
    one_of(FALSE_ACCEPT, flag("--threshold", "SCORE", type=float)),
    RAW_RATE,
    only_answers=True,
)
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


@_on_a_model(_FILES, _JSON, _REJECT, _FALSE_REJECT, RAW_RATE, only_answers=True)
def identify(run: Recognizer, options: Namespace) -> int:
    run.require("speaker")
    reply = _naming(run, run.identify, "speaker", options)
    return answer_each(options.audio, reply, options.json, bare=True)


@_on_a_model(
    flag("audio", "AUDIO", nargs="+"),
    flag("--out", "FILE.npz", "to hold `embeddings` and `paths`", required=True),
    RAW_RATE,
)
def embed(run: Recognizer, options: Namespace) -> int:
    if (out := Path(options.out).expanduser()).suffix != ".npz":
        raise UserError(f"--out {options.out} should end in .npz.")
    paths = [*_expanded(options.audio)]
    rows = np.concatenate([run.embed(some, options.raw_rate) for some in chunked(paths, _EMBEDDED)])
    with atomic_path(out) as scratch, scratch.open("wb") as file:
        np.savez(file, embeddings=rows, paths=np.array(paths))
    print(f"Wrote {len(rows)} embedding(s) of {rows.shape[1]} numbers to {printable(options.out)}.")
    return 0


@_on_a_model(flag("--remove", "NAME", action="append", default=[]))
def speakers(run: Recognizer, options: Namespace) -> int:
    run.require("speaker")
    return _listed(run, run.speakers, options.remove)


@_on_a_model(
    flag("--add", "WORD", "by its text, to a run of typed words", action="append", default=[]),
    flag("--remove", "WORD", action="append", default=[]),
)
def words(run: Recognizer, options: Namespace) -> int:
    run.require("text")
    for word in options.add:
        run.add(word)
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


@_on_a_model(
    flag("audio", "AUDIO", "or - for 16-bit samples", nargs="*"),
    flag("--microphone", help="listen until Ctrl-C"),
    flag("--device", "NAME", "another microphone, by name or number"),
    one_of(
        flag("--json", help="print an object for each find"),
        flag("--audacity", help="print a label track"),
        flag("--rttm", help="print who speaks when, as RTTM"),
    ),
    flag("--probability", help="print it in place of the confidence"),
    flag("--unknown", help="mark strangers' turns so"),
    one_of(flag("--threshold", "CONFIDENCE", "default: the run's", type=float), _FALSE_REJECT),
    RAW_RATE,
    flag("--raw-channels", "N", "of raw 16-bit samples; default: 1", type=int),
)
def listen(run: Recognizer, options: Namespace) -> int:
    if bool(options.audio) == options.microphone:
        raise UserError("Give either audio files (or - for standard input), or --microphone.")
    if options.device and not options.microphone:
        raise UserError("--device is for --microphone.")
    if options.microphone and options.raw_channels is not None:
        raise UserError("--raw-channels is not for --microphone.")
    if options.audacity and len(options.audio) > 1:
        raise UserError("Audacity's labels are of one recording; give one at a time.")
    problems = []
    limits = {"threshold": options.threshold, "false_reject": options.false_reject}
    limits["unknown"] = options.unknown
    if options.rttm:
        run.require("speaker")
    start: Any = functools.partial(run.stream, **limits)
    # A mistake in the limits is no one file's.
    start(run.summary().sample_rate)
    raw = options.raw_rate, options.raw_channels
    if options.microphone:
        # It has no other end.
        with contextlib.suppress(KeyboardInterrupt):
            blocks = microphone_blocks(options.device, options.raw_rate)
            _print(_MICROPHONE, finds_in(blocks, start), options)
    for path in options.audio:
        try:
            if path == STANDARD_INPUT:
                pipe: Any = sys.stdin.buffer
                finds = finds_in(piped_blocks(pipe, *raw), start)
            elif options.raw_channels is None:
                finds = run.listen(path, options.raw_rate, **limits)
            else:
                finds = finds_in(_raw_blocks(path, *raw), start)
            _print(path, finds, options)
        except UserError as error:
            problems.append(str(error))
    if len(options.audio) == 1 and problems:
        raise UserError(problems[0])
    refuse_if_any(problems, "Some files could not be used")
    return 0


def _raw_blocks(path: str, rate: int | None, channels: int) -> Blocks:
    if Path(path).suffix.lower() not in (".raw", ".pcm"):
        raise UserError(f"{path}: --raw-channels is for standard input, and .raw or .pcm files")
    with find_file(Path(), path).open("rb") as file:
        yield from piped_blocks(file, rate, channels)


def _print(path: str, finds: Iterator[Find], options: Namespace) -> None:
    for find in finds:
        sureness = find.probability if options.probability else find.confidence
        cells = [path, f"{find.start:.2f}", f"{find.end:.2f}", find.word]
        cells.append("" if sureness is None else f"{sureness:.4f}")
        line = "\t".join(map(printable, cells[1:4] if options.audacity else cells))
        if options.json:
            line = json.dumps({"path": path, **asdict(find)}, ensure_ascii=False)
        if options.rttm:
            line = _rttm(path, find)
        print(line, flush=True)


def _rttm(path: str, find: Find) -> str:
    """NIST's Rich Transcription Time Marked format, whose fields can hold no space."""
    file, name = (re.sub(r"\s", "_", printable(x)) for x in (Path(path).stem, find.word))
    times = f"{find.start:.2f} {find.end - find.start:.2f}"
    return f"SPEAKER {file} 1 {times} <NA> <NA> {name} <NA> <NA>"
