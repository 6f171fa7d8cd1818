"""Affine maps [n, n + 1] that fit frames to the model: one speaker's (fMLLR), or everyone's."""

import numpy as np

from sorilab.kernels.mixtures import expand
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.models.trellis.reestimation import path_occupancy

_SWEEPS = 10
# As if the speaker had also said this many frames that fit the model exactly. One short clip then
# moves the map only a little.
_PRIOR_FRAMES = 150
_FRAMES_PER_PASS = 400


def transformed(frames: np.ndarray, transform: np.ndarray) -> np.ndarray:
    return (frames @ transform[:, :-1].T + transform[:, -1]).astype(np.float32)


class TransformEstimator:
    """Feature-space MLLR (Gales, 1998), towards one set of mixtures."""

    def __init__(self, mixtures: Mixtures) -> None:
        self.mixtures = mixtures
        share = (mixtures.counts + 1e-3) / (mixtures.counts + 1e-3).sum()
        precisions = _PRIOR_FRAMES * share[:, None] / mixtures.variances
        self._prior_scatter, self._prior_cross = _moments(
            mixtures.means, precisions, precisions * mixtures.means
        )
        diagonal = np.arange(mixtures.means.shape[1])
        self._prior_scatter[:, diagonal, diagonal] += precisions.T @ mixtures.variances

    def estimate(self, frames: np.ndarray, heard: np.ndarray, path: np.ndarray) -> np.ndarray:
        """The best map for `frames` in the states of `path`.

        `heard` are the same frames as last mapped; they decide each Gaussian's share.
        """
        size, aligned = frames.shape[1], int((path >= 0).sum())
        weights = _expected(self.mixtures, self.mixtures.projection[:, : 2 * size], heard, path)
        scatter, cross = _moments(frames, -2 * weights[:, size:], weights[:, :size])
        scatter, cross = scatter + self._prior_scatter, cross + self._prior_cross
        return _row_by_row(scatter, cross, aligned + _PRIOR_FRAMES)


def decorrelating_transform(mixtures: Mixtures, frames: np.ndarray, path: np.ndarray) -> np.ndarray:
    """MLLT (Gales, 1999): the map of frames and means that best suits diagonal covariances."""
    values = np.hstack([mixtures.means, 1 / mixtures.variances]).astype(np.float32)
    means, precisions = np.split(_expected(mixtures, values, frames, path), 2, axis=1)
    scatter, _ = _moments(frames - means, precisions, precisions)
    # No offset is wanted, and a feature that never varies must stay as it is.
    scatter[:, -1], scatter[:, :, -1] = 0, 0
    scatter += _PRIOR_FRAMES * np.eye(scatter.shape[1])
    cross = np.zeros(scatter.shape[:2])
    return _row_by_row(scatter, cross, int((path >= 0).sum()) + _PRIOR_FRAMES)


def _expected(
    mixtures: Mixtures, values: np.ndarray, frames: np.ndarray, path: np.ndarray
) -> np.ndarray:
    """For each frame, the Gaussians' `values` averaged by their shares of it in its state."""
    order = np.argsort(path, kind="stable")[np.count_nonzero(path < 0) :]
    expected = np.zeros((len(frames), values.shape[1]), np.float32)
    for start in range(0, len(order), _FRAMES_PER_PASS):
        own = order[start : start + _FRAMES_PER_PASS]
        states = np.unique(path[own])
        expanded = expand(frames[own])
        occupancy = path_occupancy(path[own], states, (len(states), len(expanded)))
        rows, posteriors = mixtures.posteriors(expanded, states, lambda _, known=occupancy: known)  # type: ignore[misc]
        expected[own] = posteriors[:, : len(own)].T @ values[rows]
    return expected


def _moments(
    points: np.ndarray, precisions: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each output row, the weighted scatter of (x, 1), and its sum against the targets."""
    extended = np.column_stack([points, np.ones(len(points), points.dtype)])
    scatter = np.stack([(extended.T * each) @ extended for each in precisions.T])
    return scatter.astype(float), (targets.T @ extended).astype(float)


def _row_by_row(scatter: np.ndarray, cross: np.ndarray, frames: float) -> np.ndarray:
    """Maximise frames * log|det A| + sum(w k - w G w / 2), one row w at a time."""
    size = len(cross)
    inverse_scatter = np.linalg.inv(scatter)
    unconstrained = np.einsum("ijk,ik->ij", inverse_scatter, cross)
    transform, inverse = np.eye(size, size + 1), np.eye(size)
    for _ in range(_SWEEPS):
        for row in range(size):
            cofactors = inverse[:, row].copy()
            direction = inverse_scatter[row, :, :-1] @ cofactors
            a, b = cofactors @ direction[:-1], cofactors @ unconstrained[row, :-1]
            new = unconstrained[row] + direction * (np.sqrt(b * b + 4 * a * frames) - b) / (2 * a)
            change = (new - transform[row])[:-1] @ inverse
            inverse -= np.outer(cofactors, change / (1 + change[row]))
            transform[row] = new
    return transform
