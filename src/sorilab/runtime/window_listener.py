"""Listening with a spotter, which scores a window of the stream at every hop."""

import numpy as np

from sorilab.runtime.listener import Find, Listener
from sorilab.runtime.protocol import Scorer
from sorilab.runtime.recordings import as_recording
from sorilab.runtime.spotter import FLOOR, Spotter
from sorilab.sound.resampling import resample

# A batch rounds its scores otherwise than one window alone, but by far less than this.
_ROUNDING, _RELATIVE_ROUNDING = 0.05, 1e-3
_PLACES_IN_A_HOP = 5
# A phrase passes the threshold when about this share of it is still to come.
_UNHEARD = 0.15


class WindowListener(Listener):
    """A find's end is good to about a tenth of a second; its start assumes the usual length."""

    def __init__(self, scorer: Scorer, spotter: Spotter, rate: int, threshold: float) -> None:
        super().__init__(rate, spotter.hop)
        self._scorer, self._spotter, self._threshold = scorer, spotter, threshold
        self._last = ""
        length = round(spotter.window * spotter.rate)
        self._floor = FLOOR * np.random.default_rng(0).standard_normal(length, np.float32)

    @property
    def tail(self) -> float:
        return self.step

    def needed_from(self, now: float) -> float:
        return now - self._spotter.window

    def hear(self, times: list[float]) -> list[Find]:
        finds, near = [], self._threshold - _ROUNDING - _RELATIVE_ROUNDING * abs(self._threshold)
        for time, (phrase, lead) in zip(times, self._leads(times), strict=True):
            if lead > near and len(times) > 1:
                ((phrase, lead),) = self._leads([time])
            phrase = phrase if lead > self._threshold else ""
            if phrase and phrase != self._last:
                finds.append(self._placed(time, phrase, lead))
            self._last = phrase
        return finds

    def _placed(self, time: float, phrase: str, lead: float) -> Find:
        """By the moment within the last hop at which it first passed."""
        times = [time - self.step * x / _PLACES_IN_A_HOP for x in range(1, _PLACES_IN_A_HOP)]
        passing = [x == phrase and y > self._threshold for x, y in self._leads(times)]
        first = time - self.step * ([*passing, False].index(False) + 0.5) / _PLACES_IN_A_HOP
        length = self._spotter.lengths[phrase]
        end = min(first + _UNHEARD * length, time, self.seconds if self._is_finished else time)
        return Find(round(max(end - length, 0), 2), round(end, 2), phrase, lead)

    def _leads(self, times: list[float]) -> list[tuple[str, float]]:
        """Digital silence is no phrase."""
        rate, sounding = self._spotter.rate, {}
        for time in times:
            if np.ptp(samples := self.span(time - self._spotter.window, time), axis=1).any():
                samples = resample(samples, self.rate, rate)[:, : len(self._floor)]
                sounding[time] = as_recording(samples + self._floor[: samples.shape[1]], rate)
        found = (
            dict(zip(sounding, self._scorer.spot([*sounding.values()]), strict=True))
            if sounding
            else {}
        )
        return [found.get(time, ("", -np.inf)) for time in times]
