"""Verification metrics. They depend only on the order of the scores."""

import numpy as np
import pandas as pd
import scipy.sparse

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


class DetectionTrials:
    """Verification trials, arranged so that they can be measured under any weighting of speakers.

    A target trial has its speaker's weight. An impostor trial depends on two voices, and has the
    product of their weights.
    """

    primary = "eer"

    def __init__(self, scores: pd.DataFrame, target_prior: float) -> None:
        self.target_prior = target_prior
        codes, names = pd.factorize(pd.concat([scores["speaker"], scores["claimed"]]), sort=True)
        self.speakers = list(names)
        self._targets = targets = scores["target"].to_numpy().astype(bool)
        self._steps = _steps(scores["score"].to_numpy(), targets)
        self.counts = {"eer": len(scores), "min_dcf": len(scores)}
        self.independent = {"eer": int(min(targets.sum(), (~targets).sum()))}
        actual, claimed = codes.reshape(2, -1)
        steps = self._steps
        if steps.max() >= _MOST_RESAMPLED_STEPS:
            steps = steps * _MOST_RESAMPLED_STEPS // (steps.max() + 1)
        pairs, pair = np.unique((actual * len(names) + claimed)[~targets], return_inverse=True)
        self._pairs = np.divmod(pairs, len(names))
        height = steps.max() + 1
        self._by_speaker = _tally(steps[targets], actual[targets], (height, len(names)))
        self._by_pair = _tally(steps[~targets], pair, (height, len(pairs)))

    def values(self) -> dict[str, float]:
        tallies = (np.bincount(self._steps, x)[:, None] for x in (self._targets, ~self._targets))
        return {name: float(each[0]) for name, each in self._measure(*tallies).items()}

    def resampled(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The metrics for each column of `weights` [speakers, resamples]."""
        weights, parts = weights.astype(np.float32), []
        width = max(_MOST_WEIGHTS_AT_ONCE // len(self._pairs[0]), 1)
        for start in range(0, weights.shape[1], width):
            block = np.ascontiguousarray(weights[:, start : start + width])
            products = block.take(self._pairs[0], axis=0)
            products *= block.take(self._pairs[1], axis=0)
            parts.append(self._measure(self._by_speaker @ block, self._by_pair @ products))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _measure(self, targets: np.ndarray, impostors: np.ndarray) -> dict[str, np.ndarray]:
        misses, accepts = _rates(targets, impostors)
        prior = self.target_prior
        costs = (prior * misses + (1 - prior) * accepts) / min(prior, 1 - prior)
        return {"eer": _crossing(misses, accepts), "min_dcf": costs.min(axis=0)}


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
