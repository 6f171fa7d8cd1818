"""Choosing the columns that best tell classes apart."""

from collections.abc import Iterable, Sequence

import numpy as np

from sorilab.errors import UserError


def f_ratios(classes: Iterable[Sequence[np.ndarray]]) -> np.ndarray:
    """Per column, the variance of the class means over the mean variance within a class."""
    means, variances = [], []
    for clips in classes:
        frames = np.concatenate(clips, dtype=np.float64)
        means.append(frames.mean(axis=0))
        variances.append(frames.var(axis=0))
    return np.var(means, axis=0) / np.maximum(np.mean(variances, axis=0), 1e-30)


def best_columns(classes: Iterable[Sequence[np.ndarray]], count: int) -> list[int]:
    """The `count` columns that best tell these classes of frames apart."""
    return highest(f_ratios(classes), count)


def highest(ratios: np.ndarray, count: int) -> list[int]:
    """The `count` columns with the highest F-ratio, in their own order.

    Weighting the columns instead would do nothing: a diagonal Gaussian ignores their scale.
    """
    if count > len(ratios):
        raise UserError(f"frontend.select={count}, but the frames have {len(ratios)} columns.")
    return sorted(np.argsort(-ratios, kind="stable")[:count].tolist())
