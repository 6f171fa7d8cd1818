"""Finding single words in a stream, by the nearest voice: the speech that stands above the rest.

The detector hears no pause while a television talks. But a word is loud only for a moment, so it
ends where nothing has come near its peak for a while. `js/sorilab.js` does the same.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from sorilab.runtime.audio.speech import HOP_SECONDS, LIKELY_ODDS, SURE_ODDS

NEAR_SHARE = 10 ** (-15 / 10)
"""A frame with this share of a word's peak power is part of its core."""
_MARGIN_SECONDS, _CONSONANT_SECONDS = 0.25, 0.08
# What follows other speech this soon, in the same voice, is more of its sentence.
_SENTENCE_GAP_SECONDS = 0.6


@dataclass(frozen=True)
class WordLimits:
    """In seconds, of the cores of a vocabulary's words."""

    pause: float
    """No word has so long a gap within it."""
    longest: float


class WordSpan(NamedTuple):
    """The word is from `start` to `end`. A model hears it from `first` to `last`."""

    first: float
    start: float
    end: float
    last: float
    settled: float
    """The frame that showed it to have ended."""
    follows: bool
    """Whether it comes straight after the last span. It is then a word only if that was one."""


class _Frame(NamedTuple):
    time: float
    odds: float
    level: float


class WordFinder:
    """Give it each of the detector's frames in turn."""

    def __init__(self, limits: WordLimits) -> None:
        self.limits, self._frames = limits, list[_Frame]()
        self._start = self._end = self._peak = 0.0
        self._before = -math.inf, 0.0, False
        """The last core's end and peak, and whether it was running speech."""

    @property
    def reach(self) -> float:
        """How far back from the latest frame a span may begin."""
        return self.limits.longest + self.limits.pause + _MARGIN_SECONDS

    def follow(self, time: float, odds: float, level: float) -> WordSpan | None:
        """The word that this frame shows to have ended, if any."""
        if odds > LIKELY_ODDS and level > NEAR_SHARE * self._peak:
            if not self._frames:
                self._start = time
            self._frames = [x for x in self._frames if x.time > time - self.reach]
            self._frames.append(_Frame(time, odds, level))
            self._end = time
            if level > self._peak:
                self._rise_to(level)
        elif self._frames and time - self._end > self.limits.pause - HOP_SECONDS / 2:
            return self._closed()
        return None

    def _rise_to(self, peak: float) -> None:
        """What came before may now be only background."""
        earliest, self._peak = self._frames[0].time, peak
        core: list[_Frame] = []
        for frame in (x for x in self._frames if x.level > NEAR_SHARE * peak):
            if core and frame.time - core[-1].time > self.limits.pause + HOP_SECONDS / 2:
                core = []
            core.append(frame)
        self._frames, self._start = core, self._start if core[0].time == earliest else core[0].time

    def _closed(self) -> WordSpan | None:
        start, end, peak, frames = self._start, self._end, self._peak, self._frames
        earlier_end, earlier_peak, was_running = self._before
        self._frames, self._peak = [], 0.0
        if max(frame.odds for frame in frames) <= SURE_ODDS:
            return None
        is_same_voice = earlier_peak > NEAR_SHARE * peak
        is_running = end - start > self.limits.longest
        follows = is_same_voice and start - earlier_end < _SENTENCE_GAP_SECONDS - HOP_SECONDS / 2
        if is_running or (was_running and follows):
            self._before = end, peak, True
            return None
        self._before = end, peak, False
        first = max(start - _MARGIN_SECONDS, (earlier_end + start) / 2 if is_same_voice else 0, 0)
        last = end + min(_MARGIN_SECONDS, self.limits.pause)
        said = max(start - _CONSONANT_SECONDS, first), end + _CONSONANT_SECONDS
        first, start, end, last, settled = (
            round(x, 2) for x in (first, *said, last, end + self.limits.pause)
        )
        return WordSpan(first, start, end, last, settled, follows)


def word_spans(
    odds: Iterable[float], levels: Iterable[float], limits: WordLimits
) -> list[WordSpan]:
    """Of a whole stream's frames, which must end with a pause."""
    finder, frames = WordFinder(limits), enumerate(zip(odds, levels, strict=True))
    found = (finder.follow(round(number * HOP_SECONDS, 2), *frame) for number, frame in frames)
    return [span for span in found if span]
