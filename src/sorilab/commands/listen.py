"""`sorilab listen`: a line for each find in files, a pipe or a microphone, as it is found."""

import contextlib
import functools
import json
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sorilab.commands.answers import STANDARD_INPUT
from sorilab.commands.use import load_run
from sorilab.errors import UserError, refuse_if_any
from sorilab.paths import find_file
from sorilab.runtime.listener import Find, finds_in
from sorilab.sound.live import Blocks, microphone_blocks, piped_blocks
from sorilab.terminal import printable

_MICROPHONE = "microphone"


def listen(options: Namespace) -> int:
    if bool(options.audio) == options.microphone:
        raise UserError("Give either audio files (or - for standard input), or --microphone.")
    if options.device and not options.microphone:
        raise UserError("--device is for --microphone.")
    if options.microphone and options.raw_channels is not None:
        raise UserError("--raw-channels is not for --microphone.")
    if options.audacity and len(options.audio) > 1:
        raise UserError("Audacity's labels are of one recording; give one at a time.")
    run, problems = load_run(options), []
    limits = {"threshold": options.threshold, "false_reject": options.false_reject}
    limits["unknown"] = options.unknown
    if options.rttm:
        run.require("speaker")
    start = functools.partial(run.stream, **limits)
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
        cells = [path, f"{find.start:.2f}", f"{find.end:.2f}", find.word, f"{find.confidence:.4f}"]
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
