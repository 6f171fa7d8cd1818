"""Printing one line for each audio file, as soon as its answer is known."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sorilab.errors import UserError, refuse_if_any
from sorilab.failures import explanation, is_out_of_memory
from sorilab.terminal import printable

STANDARD_INPUT = "-"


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
