"""Scoring embeddings by cosines, and measuring scores against a cohort's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sorilab.runtime.rejection import REJECTED

SMALLEST_TOP_N = 20
FEWEST_MODELS_FOR_A_SPREAD = 8
# Models that all score alike, as those of one Gaussian may, differ only by rounding.
_LEAST_DEVIATION = 1e-3


@dataclass(frozen=True, eq=False)
class Embedder:
    """Which `output` of an exported graph is a clip's embedding, and how it is scored."""

    output: str
    cohort: np.ndarray | None
    share: float


def cosine_scores(
    tested: np.ndarray, enrolled: np.ndarray, cohort: np.ndarray | None, share: float
) -> np.ndarray:
    """[tested, enrolled], normalised if there is a cohort."""
    if cohort is None:
        return unit(tested) @ unit(enrolled).T
    return normalized_cosines(unit(tested), unit(enrolled), cohort, share)


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True).astype(float) + 1e-12)


def normalized_cosines(
    tested: np.ndarray, enrolled: np.ndarray, cohort: np.ndarray, share: float
) -> np.ndarray:
    """[tested, enrolled], by adaptive symmetric normalisation. All rows have unit length.

    Each side measures the cosine against its own with the nearest `share` of the `cohort`, and
    the two results are averaged.
    """
    top_n = max(round(share * len(cohort)), SMALLEST_TOP_N)

    def measured(own: np.ndarray, others: np.ndarray) -> np.ndarray:
        nearest = np.sort(own @ cohort.T, axis=1)[:, -top_n:]
        offsets = own @ others.T - nearest.mean(axis=1, keepdims=True)
        return offsets / (nearest.std(axis=1, keepdims=True) + 1e-9)

    return (measured(tested, enrolled) + measured(enrolled, tested).T) / 2


# Measuring a clip's scores against a cohort's for the same clip (T-norm).
# These use only what arrays and tensors share, so that an export can trace them.


def t_norm(scores: Any, cohort: Any) -> Any:
    """[..., classes] against [..., the background speakers' models]."""
    mean = cohort.mean(-1)[..., None]
    # The spread of a handful of scores is mostly noise.
    if cohort.shape[-1] < FEWEST_MODELS_FOR_A_SPREAD:
        return scores - mean
    return _in_deviations(scores, mean, ((cohort - mean) ** 2).mean(-1)[..., None] ** 0.5)


def against_cohort(scores: Any, cohort: Any) -> Any:
    """One clip's scores against a calibration's speakers. A refused trial stays refused."""
    measured = _in_deviations(scores.clip(min=REJECTED), *mean_and_deviation(cohort))
    return measured * (scores > REJECTED) + REJECTED * (scores <= REJECTED)


def mean_and_deviation(scores: Any) -> tuple[Any, Any]:
    """Of one clip's scores. A refusal counts as the lowest real score."""
    refused, scores = scores <= REJECTED, scores.clip(min=REJECTED)
    scores = scores.clip(min=(scores * ~refused + scores.max() * refused).min())
    return scores.mean(), (((scores - scores.mean()) ** 2).sum() / (len(scores) - 1)) ** 0.5


def _in_deviations(scores: Any, mean: Any, deviation: Any) -> Any:
    return (scores - mean) / (deviation.clip(min=_LEAST_DEVIATION) + 1e-9)
