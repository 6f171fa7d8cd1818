"""What held-out trials say of a score: where to put a threshold, and how much the score proves."""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, ndtri

from sorilab.results.detection import threshold_for

# Scores further below the rest than this many of their ranges are refusals, not measurements.
_FARTHEST_SCORE = 3
_TAIL_PERCENT, _MOST_TIMES_THE_RATE = 10, 3


class Rates(NamedTuple):
    """In percent."""

    misses: float
    false_accepts: float


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The scores of trials whose answers are known."""

    targets: np.ndarray
    impostors: np.ndarray
    smooths_tail: bool = False
    """For trials of a weaker copy of the system, so few that one like pair makes the tail."""

    @classmethod
    def of(cls, scores: np.ndarray, targets: np.ndarray) -> Self:
        marked = np.asarray(targets).astype(bool)
        return cls(np.asarray(scores)[marked], np.asarray(scores)[~marked])

    def threshold(self, false_accept: float | None = None) -> float:
        """At equal errors, or at `false_accept` percent."""
        if false_accept not in self._thresholds:
            self._thresholds[false_accept] = self._threshold(false_accept)
        return self._thresholds[false_accept]

    def rates(self, threshold: float) -> Rates:
        return Rates(
            100 * float(np.mean(self.targets <= threshold)),
            100 * float(np.mean(self.impostors > threshold)),
        )

    def llr(self, scores: np.ndarray | float) -> np.ndarray:
        """Natural log likelihood ratios, by logistic regression with both kinds equally likely."""
        slope, offset = self._line
        return slope * self._standard(scores) + offset

    def decided(self, trials: pd.DataFrame, threshold: float | None = None) -> pd.DataFrame:
        """The trials with `accepted`, by default at equal errors, and `llr`."""
        threshold, scores = self.threshold() if threshold is None else threshold, trials["score"]
        return trials.assign(accepted=1 * (scores > threshold), llr=self.llr(scores.to_numpy()))

    @functools.cached_property
    def _thresholds(self) -> dict[float | None, float]:
        return {}

    def _threshold(self, rate: float | None) -> float:
        if not self.smooths_tail or not rate or rate * _MOST_TIMES_THE_RATE >= _TAIL_PERCENT:
            return threshold_for(self.targets, self.impostors, rate)
        # A normal tail through the median and the 90th percentile, unless the trials belie it.
        middle, high = np.quantile(self.impostors, [0.5, 1 - _TAIL_PERCENT / 100])
        normal = middle + (high - middle) * ndtri(rate / 100) / ndtri(_TAIL_PERCENT / 100)
        least = threshold_for(self.targets, self.impostors, rate * _MOST_TIMES_THE_RATE)
        return max(float(normal), least)

    def _standard(self, scores: np.ndarray | float) -> np.ndarray:
        low, high = self._range
        return np.maximum((scores - high) / (abs(high - low) or 1), -1 - _FARTHEST_SCORE)

    @functools.cached_property
    def _range(self) -> tuple[float, float]:
        return float(np.median(self.impostors)), float(np.quantile(self.targets, 0.75))

    @functools.cached_property
    def _line(self) -> tuple[float, float]:
        kinds = self._standard(self.targets), self._standard(self.impostors)
        # As in Platt's scaling: trials with no error must not prove anything infinitely.
        doubt = 1 / (min(map(len, kinds)) + 2)

        def loss(line: np.ndarray) -> tuple[float, np.ndarray]:
            total, gradient = 0.0, np.zeros(2)
            for scores, wanted in zip(kinds, (1 - doubt, doubt), strict=True):
                logits = line[0] * scores + line[1]
                total += np.mean(np.logaddexp(0, logits) - wanted * logits)
                errors = expit(logits) - wanted
                gradient += np.mean(errors * scores), np.mean(errors)
            return total, gradient

        bounds = [(0, None), (None, None)]
        slope, offset = minimize(loss, [1.0, 0.0], jac=True, method="L-BFGS-B", bounds=bounds).x
        return float(slope), float(offset)
