"""What the benchmarks share: their rows, their clock and their speech."""

import functools
import math
import os
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import torch
from threadpoolctl import threadpool_limits

from sorilab.corpora import Corpus, read_asc
from sorilab.corpora.inspection import usable_corpus

REPOSITORY = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("SORILAB_SHARED", REPOSITORY.parent / "shared")).resolve()
ASC = SHARED / "corpora/asc"
AN4, FSDD = ASC.with_name("an4"), ASC.with_name("fsdd")


class Row(NamedTuple):
    job: str
    unit: str
    ours: float
    target: str = ""
    peer: str = ""
    theirs: float = math.nan
    check: str = ""


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_turns(*works: Callable[[], object], rounds: int = 9) -> list[float]:
    """Each work's median time. They take turns, so that a slow spell hits them all alike.

    Call each once beforehand if it must be compiled.
    """
    times = [[seconds(work) for work in works] for _ in range(rounds)]
    return [statistics.median(own) for own in zip(*times, strict=True)]


def with_bytecode(folder: str) -> dict[str, str]:
    """For a command's environment. An install has its bytecode, which a checkout may lack."""
    return os.environ | {"PYTHONPYCACHEPREFIX": f"{folder}/code", "PYTHONDONTWRITEBYTECODE": ""}


def agreed(what: str, gap: float, tolerance: float) -> str:
    """Stop if the two sides did not do the same work."""
    if not gap <= tolerance:
        raise SystemExit(f"{what} differ by {gap:.2g}, more than {tolerance:g}")
    return f"{what} within {gap:.1g}"


@contextmanager
def one_thread() -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    with threadpool_limits(1), patch.dict(os.environ, OMP_NUM_THREADS="1"):
        yield
    torch.set_num_threads(before)


@functools.cache
def asc() -> Corpus:
    return usable_corpus(read_asc(str(ASC) if ASC.exists() else None))
