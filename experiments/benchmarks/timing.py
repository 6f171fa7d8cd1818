"""What the benchmarks share: their rows, their clock and their speech."""

import functools
import math
import os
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
ASC = Path(os.environ.get("SORILAB_SHARED", REPOSITORY.parent / "shared")).resolve() / "corpora/asc"


class Row(NamedTuple):
    job: str
    unit: str
    ours: float
    target: str = ""
    peer: str = ""
    theirs: float = math.nan
    check: str = ""


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of several times. Call `work` once beforehand if it must be compiled."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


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
