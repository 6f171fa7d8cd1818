"""What held-out trials say of a score: where to put a threshold, and how much the score proves."""

import functools
import math
import statistics
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

# Scores further below the rest than this many of their ranges are refusals, not measurements.
_FARTHEST_SCORE = 3
_TAIL_PERCENT, _MOST_TIMES_THE_RATE = 10, 3
_NEWTON_STEPS = 50
# One pair of like voices decides the rate, however many clips they have.
_PAIRS_PER_PERCENT = 40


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
    pairs: int | None = None
    """Of speakers, among the impostors' trials. None if unknown."""

    @classmethod
    def of(cls, scores: np.ndarray, targets: np.ndarray) -> Self:
        marked = np.asarray(targets).astype(bool)
        return cls(np.asarray(scores)[marked], np.asarray(scores)[~marked])

    @classmethod
    def of_trials(cls, trials: "pd.DataFrame") -> Self:
        """From rows of `scores.csv`."""
        impostors = trials[trials["target"] == 0]
        pairs = {*map(frozenset, zip(impostors["speaker"], impostors["claimed"], strict=True))}
        return replace(cls.of(trials["score"], trials["target"]), pairs=len(pairs))

    @property
    def lowest_rate(self) -> float:
        """The lowest percentage of false accepts that these trials can show, to two digits."""
        lowest = max(100 / len(self.impostors), _PAIRS_PER_PERCENT / (self.pairs or math.inf))
        digits = 1 - math.floor(math.log10(lowest))
        return min(math.ceil(round(lowest * 10**digits, 6)) / 10**digits, 50)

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

    def llr_line(self) -> tuple[float, float]:
        """The slope and offset of `llr`, above the floor that it sets for refusals."""
        (slope, offset), (low, high) = self._line, self._range
        slope /= abs(high - low) or 1
        return slope, offset - slope * high

    def decided(self, trials: "pd.DataFrame", threshold: float | None = None) -> "pd.DataFrame":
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
        quantile = statistics.NormalDist().inv_cdf
        normal = middle + (high - middle) * quantile(rate / 100) / quantile(_TAIL_PERCENT / 100)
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

        rows = np.column_stack([scores := np.concatenate(kinds), np.ones(len(scores))])
        counts = [*map(len, kinds)]
        wanted, weights = np.repeat([1 - doubt, doubt], counts), 1 / np.repeat(counts, counts)

        def loss(line: np.ndarray) -> float:
            return weights @ (np.logaddexp(0, logits := rows @ line) - wanted * logits)

        line = np.zeros(2)
        for _ in range(_NEWTON_STEPS):
            chances = (1 + np.tanh(rows @ line / 2)) / 2
            curvature = (rows.T * weights * chances * (1 - chances)) @ rows + 1e-12 * np.eye(2)
            step = np.linalg.solve(curvature, rows.T @ (weights * (chances - wanted)))
            if np.abs(step).max() < 1e-7:
                break
            while loss(line - step) > loss(line):
                step /= 2
            line -= step
        # Scores that point the wrong way prove nothing.
        return (float(line[0]), float(line[1])) if line[0] > 0 else (0.0, 0.0)


def threshold_for(targets: np.ndarray, impostors: np.ndarray, false_accept: float | None) -> float:
    """The score above which to accept: at equal errors, or at a false-accept rate in percent."""
    targets, impostors = np.sort(targets), np.sort(impostors)
    if false_accept is not None:
        allowed = int(false_accept / 100 * len(impostors) + 1e-9)
        return float(impostors[max(len(impostors) - 1 - allowed, 0)])
    scores = np.unique(np.concatenate([targets, impostors]))
    between = np.append((scores[1:] + scores[:-1]) / 2, scores[-1])
    misses = np.searchsorted(targets, between, "right") / len(targets)
    accepts = 1 - np.searchsorted(impostors, between, "right") / len(impostors)
    return float(between[np.lexsort((misses + accepts, np.maximum(misses, accepts)))[0]])
