"""Vector quantisation by the LBG algorithm (Linde, Buzo and Gray, 1980)."""

import numpy as np


def nearest(points: np.ndarray, codebook: np.ndarray) -> np.ndarray:
    """The index of each point's nearest code word."""
    return (points @ codebook.T - np.square(codebook).sum(axis=1) / 2).argmax(axis=1)


def lbg_codebook(points: np.ndarray, size: int, rounds: int = 10) -> np.ndarray:
    """Grow a codebook [size, n] by splitting its most distorted cells and refining it."""
    codebook = points.mean(axis=0, keepdims=True)
    while len(codebook) < size:
        cells = nearest(points, codebook)
        offsets = points - codebook[cells]
        distortion = np.bincount(cells, np.square(offsets).sum(axis=1), len(codebook))
        split = np.argsort(-distortion, kind="stable")[: size - len(codebook)]
        nudges = np.stack([_widest_direction(offsets[cells == cell]) for cell in split])
        codebook = np.concatenate([codebook, codebook[split] + nudges])
        codebook[split] -= nudges
        for _ in range(rounds):
            codebook = _centroids(points, codebook)
    return codebook


def _widest_direction(offsets: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(offsets.T @ offsets / max(len(offsets), 1))
    return axes[:, -1] * np.sqrt(max(variances[-1], 0)) / 2


def _centroids(points: np.ndarray, codebook: np.ndarray) -> np.ndarray:
    cells = nearest(points, codebook)
    counts = np.bincount(cells, minlength=len(codebook))[:, None]
    sums = np.stack([np.bincount(cells, column, len(codebook)) for column in points.T], axis=1)
    return np.where(counts > 0, sums / np.maximum(counts, 1), codebook).astype(points.dtype)
