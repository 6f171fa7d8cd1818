"""Sharing work between threads. The kernels release the interpreter lock, so threads suffice."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class _BlasLimit:
    """The limit is the whole process's, so it is lifted only when the last caller is done."""

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limit = _libraries().limit(limits=1, user_api="blas")
            self._callers += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.restore_original_limits()


_ONE_BLAS_THREAD = _BlasLimit()


def thread_count() -> int:
    """`OMP_NUM_THREADS` if set, as joblib does for its workers; otherwise every usable core."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `work` to each item and return the results in order. `work` must not call this."""
    # A sequence may make its items on demand, so each is fetched by the thread that needs it.
    fetched = items if isinstance(items, Sequence) else list(items)
    # One BLAS thread each: more would fight over the cores, and change the order of sums.
    # An exported file has no kernels, and may be used where the limit's libraries are lacking.
    with _ONE_BLAS_THREAD if "numba" in sys.modules else contextlib.nullcontext():
        if len(fetched) < 2 or thread_count() == 1:
            return [work(item) for item in fetched]
        pool = _pool(thread_count(), os.getpid())
        return list(pool.map(lambda index: work(fetched[index]), range(len(fetched))))


def chunked(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    """Cut `items` into runs of at most `size`.

    >>> chunked([1, 2, 3], 2)
    [[1, 2], [3]]
    """
    return [items[start : start + size] for start in range(0, len(items), size)]


def of_equal_lengths(lengths: Sequence[int], most: Callable[[int], int]) -> list[Sequence[int]]:
    """Batches of places in `lengths` that need no padding. `most` is a batch's size at a length.

    >>> of_equal_lengths([5, 7, 5, 5], lambda length: 10 // length)
    [[0, 2], [3], [1]]
    """
    places: dict[int, list[int]] = {}
    for place, length in enumerate(lengths):
        places.setdefault(length, []).append(place)
    return [x for length, own in places.items() for x in chunked(own, max(most(length), 1))]


@functools.cache
def _pool(workers: int, process: int) -> Any:
    from concurrent.futures import ThreadPoolExecutor

    # Keyed by process because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(workers)


@functools.cache
def _libraries() -> Any:
    # Numba multiplies matrices with SciPy's BLAS, which must be loaded to be found.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
