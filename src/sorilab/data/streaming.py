"""Sequences that are not held in memory, so that a corpus may be larger than it."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sorilab.runtime.cache import DiskCache

Result = TypeVar("Result")
MOST_BYTES_IN_MEMORY = 2**28
"""Of any one set of frames; five hours of 39 values a frame are about this much."""


@dataclass(frozen=True)
class LazyMap(Sequence[Result]):
    """`function` of each item, computed whenever it is asked for.

    >>> squares = LazyMap(lambda x: x * x, range(10**12))
    >>> squares[3], list(squares[1:3])
    (9, [1, 4])
    """

    function: Callable[[Any], Result]
    items: Sequence[Any]

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Result]:
        return map(self.function, self.items)

    def __getitem__(self, index: Any) -> Any:
        found = self.items[index]
        return LazyMap(self.function, found) if isinstance(index, slice) else self.function(found)


def spooled(arrays: Iterable[np.ndarray]) -> Sequence[np.ndarray]:
    """The arrays, of which those past `MOST_BYTES_IN_MEMORY` are kept in a temporary file."""
    remaining, held, size = iter(arrays), [], 0
    for array in remaining:
        held.append(array)
        if (size := size + array.nbytes) > MOST_BYTES_IN_MEMORY:
            spool = _Spool()
            return LazyMap(spool.read, [*held, *map(spool.write, remaining)])
    return held


def in_blocks(arrays: Iterable[np.ndarray], rows: int) -> Iterator[np.ndarray]:
    """The arrays' rows, joined and cut anew into blocks of `rows`; the last may be shorter.

    >>> [x.tolist() for x in in_blocks([np.arange(3), np.arange(2)], 2)]
    [[0, 1], [2, 0], [1]]
    """
    waiting, count = [], 0
    for array in arrays:
        waiting.append(array)
        if (count := count + len(array)) >= rows:
            joined, count = np.concatenate(waiting), count % rows
            *blocks, rest = np.split(joined, range(rows, len(joined) + 1, rows))
            yield from blocks
            waiting = [rest]
    if count:
        yield np.concatenate(waiting)


class _Place(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype


class _Spool:
    """A file with no name, so that nothing is left behind however the process ends."""

    def __init__(self) -> None:
        # In the cache, because the system's temporary folder is often itself in memory.
        self._file = tempfile.TemporaryFile(dir=DiskCache().folder)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def write(self, array: np.ndarray) -> _Place:
        place = _Place(self._file.tell(), array.shape, array.dtype)
        self._file.write(array.tobytes())
        return place

    def read(self, place: _Place | np.ndarray) -> np.ndarray:
        if isinstance(place, np.ndarray):
            return place
        array = np.empty(place.shape, place.dtype)
        with self._lock:
            self._file.seek(place.offset)
            self._file.readinto(array.reshape(-1).data)
        return array
