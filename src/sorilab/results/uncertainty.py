"""Intervals and paired tests, by resampling speakers: one speaker's trials are not independent."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sorilab.results.alarms import FALSE_ALARMS, Alarms, poisson_interval
from sorilab.results.decisions import Decisions
from sorilab.results.detection import DetectionTrials
from sorilab.results.finds import FALSE_FINDS, Finds
from sorilab.results.labels import TRIALS_PER_SQUARED_SPEAKER, Labels

Trials = DetectionTrials | Decisions | Alarms | Finds
SIGNIFICANCE_LEVEL = 0.05
_RESAMPLES = 1000
_TAIL = 0.025
_MANY_SPEAKERS = 20
# A label may rest on a small share of the speakers.
_MANY_SPEAKERS_OF_LABELS = 100


class Difference(NamedTuple):
    difference: float
    difference_low: float
    difference_high: float
    p: float


def trials_of(kind: str, scores: pd.DataFrame, target_prior: float = 0.01) -> Trials:
    """Arrange one condition's rows of `scores.csv`; `kind` is the task."""
    if kind == "verification":
        return DetectionTrials(scores, target_prior)
    if kind == "spotting":
        return Alarms(scores)
    if "stream" in scores:
        return Finds(scores)
    if kind == "classification":
        return Labels(scores)
    return Decisions(scores, words=kind == "recognition")


def measure(trials: Trials) -> pd.DataFrame:
    """Each metric with its 95 % interval: columns metric, value, ci_low, ci_high, n."""
    speakers = len(trials.speakers)
    resampled = trials.resampled(_weights(speakers))
    many = _MANY_SPEAKERS_OF_LABELS if isinstance(trials, Labels) else _MANY_SPEAKERS
    left_out = trials.resampled(1 - np.eye(speakers)) if 1 < speakers < many else {}
    rows = []
    for metric, value in trials.values().items():
        low = high = math.nan
        if speakers > 1:
            # Plain percentiles are too narrow for few speakers (Hesterberg, 2015).
            tail = special.ndtr(-_critical(speakers - 1) * math.sqrt(speakers / (speakers - 1)))
            low, high = np.nanquantile(resampled[metric], [tail, 1 - tail])
            low, high = min(low, value), max(high, value)
            if metric in left_out:
                ceiling = 100 if metric in trials.independent and value <= 100 else math.inf
                least, most = _jackknife_interval(value, left_out[metric], ceiling)
                low, high = min(low, least), max(high, most)
            # With no errors every resample agrees, but the rate is not known to be zero.
            if metric in trials.independent and value <= 100:
                count = trials.independent[metric]
                if speakers < _MANY_SPEAKERS:
                    count = min(count, TRIALS_PER_SQUARED_SPEAKER * speakers**2)
                least, most = _wilson(value / 100, count)
                low, high = min(low, 100 * least), max(high, 100 * most)
        if isinstance(trials, Alarms | Finds) and metric in (FALSE_ALARMS, FALSE_FINDS):
            time = trials.hours if isinstance(trials, Alarms) else trials.minutes
            least, most = poisson_interval(value, time, _TAIL)
            low, high = np.fmin(low, least), np.fmax(high, most)
        rows.append((metric, value, low, high, trials.counts[metric]))
    if isinstance(trials, Labels):
        count = trials.counts["uar"]
        rows += [(name, x, math.nan, math.nan, count) for name, x in trials.majority.items()]
    return pd.DataFrame(rows, columns=["metric", "value", "ci_low", "ci_high", "n"])


class Estimate:
    """One metric of one system, averaged over its seeds, under a fixed set of resamples."""

    def __init__(self, seeds: Sequence[Trials], metric: str) -> None:
        values = [seed.values()[metric] for seed in seeds]
        self.value, self.speakers = float(np.mean(values)), len(seeds[0].speakers)
        self.seeds = len(values)
        self.seed_variance = np.var(values, ddof=1) / len(values) if len(values) > 1 else 0.0
        # Splits test different speakers. One who is in several has the same weight in each.
        everyone = pd.Index(sorted({name for seed in seeds for name in seed.speakers}))
        weights = _weights(len(everyone))
        own = (weights[everyone.get_indexer(seed.speakers)] for seed in seeds)
        drawn = [seed.resampled(rows)[metric] for seed, rows in zip(seeds, own, strict=True)]
        self.resampled = np.mean(drawn, axis=0)


def paired_difference(system: Estimate, baseline: Estimate) -> Difference:
    """`system` less `baseline` on the same trials, with its interval and two-sided p-value.

    The standard error joins the spread over resampled speakers with the spread over seeds.
    """
    difference, speakers = system.value - baseline.value, min(system.speakers, baseline.speakers)
    if speakers < 2:
        return Difference(difference, math.nan, math.nan, math.nan)
    spread = np.nanvar(system.resampled - baseline.resampled) * speakers / (speakers - 1)
    parts = [(spread, speakers - 1), *((x.seed_variance, x.seeds - 1) for x in (system, baseline))]
    variance = sum(part for part, _ in parts)
    if variance < 1e-18:
        # Every speaker shows the same difference, so only a sign test is left.
        p = 1.0 if abs(difference) < 1e-9 else 2.0 ** (1 - speakers)
        return Difference(difference, difference, difference, p)
    freedom = variance**2 / sum(part**2 / count for part, count in parts if count)
    error = math.sqrt(variance)
    reach = _critical(freedom) * error
    p = 2 * special.stdtr(freedom, -abs(difference) / error)
    return Difference(difference, difference - reach, difference + reach, float(p))


def holm(p_values: np.ndarray) -> np.ndarray:
    """Correct p-values for their number by Holm's method, passing over any NaN.

    >>> holm(np.array([0.04, np.nan, 0.01])).tolist()
    [0.04, nan, 0.02]
    """
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    corrected = np.full(len(p_values), np.nan)
    scaled = p_values[order] * np.arange(len(order), 0, -1)
    corrected[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return corrected


def _jackknife_interval(value: float, left_out: np.ndarray, ceiling: float) -> tuple[float, float]:
    """Student's interval, from the metric without each speaker in turn.

    Resamples never leave the range of the speakers at hand, which for a few is far too narrow.
    Errors are skewed, too: a hard speaker is rare, so the interval on the log odds is added.
    """
    count, known = len(left_out), left_out[np.isfinite(left_out)]
    if len(known) < 2:
        return 0, ceiling
    reach = _critical(count - 1) * math.sqrt((count - 1) * np.var(known))
    low, high = value - reach, value + reach
    if 0 < value < ceiling < math.inf:
        share = value / ceiling
        odds = special.logit(share) + np.array([-1, 1]) * reach / (value * (1 - share))
        least, most = ceiling * special.expit(odds)
        low, high = min(low, least), max(high, most)
    return max(low, 0), min(high, ceiling)


def _weights(count: int) -> np.ndarray:
    """How often each speaker is drawn. The draws are fixed, so that systems are paired."""
    return np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES).T


def _critical(freedom: float) -> float:
    return float(special.stdtrit(freedom, 1 - _TAIL))


def _wilson(share: float, count: int) -> tuple[float, float]:
    slack = special.ndtri(1 - _TAIL) ** 2 / count
    centre = (share + slack / 2) / (1 + slack)
    reach = math.sqrt(slack * share * (1 - share) + slack**2 / 4) / (1 + slack)
    return max(centre - reach, 0), min(centre + reach, 1)
