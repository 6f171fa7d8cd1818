"""Scoring embeddings against each other, by cosines."""

from dataclasses import dataclass

import numpy as np

SMALLEST_TOP_N = 20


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
