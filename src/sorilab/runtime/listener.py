"""Audio in blocks of any size, heard in steps that do not depend on how it was cut."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sorilab.errors import UserError
from sorilab.sound.limits import MOST_CHANNELS, check_limits
from sorilab.sound.reading import as_floats, refuse_absurd

_MOST_STEPS_AT_ONCE = 64


@dataclass(frozen=True)
class Find:
    """Words, or a speaker's name, with their times in seconds from the stream's start."""

    start: float
    end: float
    word: str
    confidence: float


class Listener:
    """What `run.stream()` returns. It keeps only the last few seconds, and serves one stream."""

    def __init__(self, rate: int, step: float) -> None:
        check_limits("The stream", 1, 1, rate)
        self.rate, self.step = rate, step
        self._blocks: list[np.ndarray] = []
        self._first = self._heard = self._steps = 0
        self._is_finished = False

    def feed(self, samples: ArrayLike) -> list[Find]:
        """Hear the next samples, [time] or [time, channels], and return what is newly found.

        They are floats between -1 and 1, or integers at their type's full scale.
        """
        if self._is_finished:
            raise UserError("This stream has finished; make another with run.stream(rate).")
        block = as_floats(samples := np.asarray(samples), "A block")
        if samples.dtype == np.int64:
            raise UserError("A block would be almost silent as int64; give it its own type.")
        block = np.array(block[None] if block.ndim == 1 else block.T, np.float32)
        if not block.size:
            return []
        if len(block) > MOST_CHANNELS or (self._blocks and len(block) != len(self._blocks[0])):
            raise UserError("Blocks are [time] or [time, channels], all with the same channels.")
        refuse_absurd(block, "A block")
        self._blocks.append(block)
        self._heard += block.shape[1]
        steps = int(self.seconds / self.step) + 1
        return self._advance(steps - (self._sample_at(steps * self.step) > self._heard))

    def finish(self) -> list[Find]:
        """End the stream, and return what its last moments hold."""
        if self._is_finished or not self._heard:
            self._is_finished = True
            return []
        self._is_finished = True
        return self._advance(int((self.seconds + self.tail) / self.step) + 1)

    @property
    def seconds(self) -> float:
        """How much has been fed."""
        return self._heard / self.rate

    @property
    def tail(self) -> float:
        """The silence after a stream's end that settles its last find."""
        raise NotImplementedError

    def hear(self, times: list[float]) -> list[Find]:
        """Take the steps that end at these times."""
        raise NotImplementedError

    def needed_from(self, now: float) -> float:
        """The earliest time that steps after `now` may ask for."""
        raise NotImplementedError

    def span(self, start: float, end: float) -> np.ndarray:
        """[channels, time], less its mean, and with zeros beyond the stream's ends."""
        stop, length = self._sample_at(end) - self._first, self._sample_at(end - start)
        own = self._blocks[0][:, max(stop - length, 0) : max(stop, 0)]
        span, before = np.zeros((len(own), length), np.float32), max(length - stop, 0)
        if own.size:
            span[:, before : before + own.shape[1]] = own - own.mean(axis=1, keepdims=True)
        return span

    def _advance(self, steps: int) -> list[Find]:
        if steps <= self._steps:
            return []
        self._blocks, finds = [np.concatenate(self._blocks, axis=1)], []
        while self._steps < steps:
            first, self._steps = self._steps, min(self._steps + _MOST_STEPS_AT_ONCE, steps)
            finds += self.hear([(each + 1) * self.step for each in range(first, self._steps)])
        keep = min(self._sample_at(self.needed_from(steps * self.step)) - 2, self._heard)
        if keep > self._first:
            self._blocks, self._first = [self._blocks[0][:, keep - self._first :].copy()], keep
        return finds

    def _sample_at(self, seconds: float) -> int:
        return round(seconds * self.rate)


def finds_in(
    blocks: Iterable[tuple[np.ndarray, int]], start: Callable[[int], Listener]
) -> Iterator[Find]:
    """Of a whole stream, whose rate comes with its blocks."""
    listener = None
    for samples, rate in blocks:
        listener = listener or start(rate)
        yield from listener.feed(samples)
    yield from listener.finish() if listener else ()
