"""Verification metrics: of the order of the scores, and of the decisions made from them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse

from sorilab.results.decisions import by_device
from sorilab.runtime.thresholds import threshold_for as threshold_for

Tallies = tuple[np.ndarray, np.ndarray]
"""Target and impostor trials, each [steps, weightings]."""
# Resampling follows the curve at this many points at most; the figures themselves are exact.
_MOST_RESAMPLED_STEPS = 4096
_MOST_WEIGHTS_AT_ONCE = 8_000_000


def det_curve(scores: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Miss and false-accept rates as the threshold rises through every corner of the curve."""
    steps = _steps(scores, targets)
    misses, accepts = _rates(*(np.bincount(steps, each)[:, None] for each in (targets, ~targets)))
    return misses[:, 0], accepts[:, 0]


def equal_error_rate(scores: np.ndarray, targets: np.ndarray) -> float:
    """The EER in percent. Tied scores are a straight stretch of the curve.

    >>> equal_error_rate(np.array([1, 2, 2, 3]), np.array([False, False, True, True]))
    25.0
    """
    misses, accepts = det_curve(scores, targets)
    return float(_crossing(misses[:, None], accepts[:, None])[0])


def ranking_metrics(
    scores: np.ndarray, targets: np.ndarray, speakers: np.ndarray, weights: np.ndarray
) -> dict[str, np.ndarray]:
    """`auc` and `eer` in percent, of trials that have one speaker each, for each weighting."""
    steps = _steps(scores, targets)
    shape = steps.max() + 1, len(weights)
    misses, accepts = _rates(
        *(_tally(steps[rows], speakers[rows], shape) @ weights for rows in (targets, ~targets))
    )
    area = -np.trapezoid(1 - misses, accepts, axis=0)
    with np.errstate(invalid="ignore"):
        return {"auc": 100 * area, "eer": _crossing(misses, accepts)}


class DetectionTrials:
    """Verification trials, arranged so that they can be measured under any weighting of speakers.

    A target trial has its speaker's weight. An impostor trial depends on two voices, and has the
    product of their weights. The columns `accepted`, `llr` and `same_device` each add metrics.
    """

    primary = "eer"

    def __init__(self, scores: pd.DataFrame, target_prior: float) -> None:
        self.target_prior = target_prior
        codes, names = pd.factorize(pd.concat([scores["speaker"], scores["claimed"]]), sort=True)
        self.speakers = list(names)
        self._targets = targets = scores["target"].to_numpy().astype(bool)
        actual, claimed = codes.reshape(2, -1)
        pairs, pair = np.unique((actual * len(names) + claimed)[~targets], return_inverse=True)
        self._pairs = np.divmod(pairs, len(names))
        self._owners = actual[targets], pair

        self._curves, self.counts, self.independent = {}, {}, {}
        for name, rows in {"": np.ones_like(targets), **by_device(scores)}.items():
            kinds = int((rows & targets).sum()), int((rows & ~targets).sum())
            if min(kinds) or not name:
                self._curves[name] = self._curve(scores["score"].to_numpy(), rows)
                self.counts[f"eer{name}"], self.independent[f"eer{name}"] = sum(kinds), min(kinds)
        self._costs = _costs(scores, targets, target_prior)
        self.counts |= dict.fromkeys(["min_dcf", *self._costs], len(scores))
        if "misses" in self._costs:
            own = {"misses": int(targets.sum()), "false_accepts": int((~targets).sum())}
            self.counts, self.independent = self.counts | own, self.independent | own
        # One row for each metric, and a last one that counts the trials.
        summed = [*self._costs.values(), np.ones(len(scores))]
        self._sums = [
            np.array([np.bincount(owners, each[rows], width) for each in summed])
            for owners, rows, width in zip(
                self._owners, (targets, ~targets), (len(names), len(pairs)), strict=True
            )
        ]

    def values(self) -> dict[str, float]:
        evenly = [np.ones((each.shape[1], 1)) for each in self._sums]
        found = self._measure({name: x.exact for name, x in self._curves.items()}, *evenly)
        return {name: float(each[0]) for name, each in found.items()}

    def resampled(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The metrics for each column of `weights` [speakers, resamples]."""
        weights, parts = weights.astype(np.float32), []
        width = max(_MOST_WEIGHTS_AT_ONCE // len(self._pairs[0]), 1)
        for start in range(0, weights.shape[1], width):
            block = np.ascontiguousarray(weights[:, start : start + width])
            products = block.take(self._pairs[0], axis=0)
            products *= block.take(self._pairs[1], axis=0)
            tallies = {
                name: (each.by_speaker @ block, each.by_pair @ products)
                for name, each in self._curves.items()
            }
            parts.append(self._measure(tallies, block, products))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _curve(self, scores: np.ndarray, rows: np.ndarray) -> "_Curve":
        targets = self._targets[rows]
        steps = _steps(scores[rows], targets)
        exact = np.bincount(steps, targets)[:, None], np.bincount(steps, ~targets)[:, None]
        if steps.max() >= _MOST_RESAMPLED_STEPS:
            steps = steps * _MOST_RESAMPLED_STEPS // (steps.max() + 1)
        (speakers, pairs), height = self._owners, steps.max() + 1
        return _Curve(
            exact,
            _tally(steps[targets], speakers[rows[self._targets]], (height, len(self.speakers))),
            _tally(steps[~targets], pairs[rows[~self._targets]], (height, len(self._pairs[0]))),
        )

    def _measure(
        self, tallies: dict[str, Tallies], of_speakers: np.ndarray, of_pairs: np.ndarray
    ) -> dict[str, np.ndarray]:
        rates = {name: _rates(*each) for name, each in tallies.items()}
        (misses, accepts), prior = rates[""], self.target_prior
        costs = (prior * misses + (1 - prior) * accepts) / min(prior, 1 - prior)
        found = {"eer": _crossing(*rates.pop("")), "min_dcf": costs.min(axis=0)}
        if self._costs:
            sums = self._sums[0] @ of_speakers, self._sums[1] @ of_pairs
            with np.errstate(invalid="ignore"):
                means = [each[:-1] / each[-1] for each in sums]
            found |= zip(self._costs, means[0] + means[1], strict=True)
        return found | {f"eer{name}": _crossing(*each) for name, each in rates.items()}


class _Curve(NamedTuple):
    """How many trials lie at each step of the scores: in all, and by speaker or pair."""

    exact: Tallies
    by_speaker: scipy.sparse.csc_array
    by_pair: scipy.sparse.csc_array


def _costs(scores: pd.DataFrame, targets: np.ndarray, prior: float) -> dict[str, np.ndarray]:
    """What each trial costs. A metric is the targets' mean cost plus the impostors'."""
    if "llr" not in scores or scores["llr"].isna().any():
        return {}
    accepted, llr = scores["accepted"].to_numpy().astype(bool), scores["llr"].to_numpy()
    wrong = (llr > np.log((1 - prior) / prior)) != targets
    return {
        "false_accepts": 100.0 * (accepted & ~targets),
        "misses": 100.0 * (~accepted & targets),
        "act_dcf": wrong * np.where(targets, prior, 1 - prior) / min(prior, 1 - prior),
        "cllr": np.logaddexp(0, np.where(targets, -llr, llr)) / np.log(4),
    }


def _steps(scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Number the trials by rising score; neighbours of one kind, and ties, share a number."""
    _, rank = np.unique(scores, return_inverse=True)
    has_target, has_impostor = (np.bincount(rank, each) > 0 for each in (targets, ~targets))
    mixed = has_target & has_impostor
    turns = (has_target[1:] != has_target[:-1]) | mixed[1:] | mixed[:-1]
    return np.concatenate([[0], np.cumsum(turns)])[rank]


def _tally(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> scipy.sparse.csc_array:
    return scipy.sparse.csc_array((np.ones(len(rows), np.float32), (rows, columns)), shape=shape)


def _rates(targets: np.ndarray, impostors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    below = [np.pad(x, [(1, 0), (0, 0)]).cumsum(axis=0, dtype=float) for x in (targets, impostors)]
    # A resample may hold no trial of one kind; its metrics are then NaN.
    with np.errstate(invalid="ignore"):
        return below[0] / below[0][-1], 1 - below[1] / below[1][-1]


def _crossing(misses: np.ndarray, accepts: np.ndarray) -> np.ndarray:
    gap, columns = misses - accepts, np.arange(misses.shape[1])
    after = (gap >= 0).argmax(axis=0)
    share = gap[after - 1, columns] / (gap[after - 1, columns] - gap[after, columns])
    return 100 * ((1 - share) * misses[after - 1, columns] + share * misses[after, columns])
