"""Projecting an encoder's wide frames to a few columns, by training clips alone."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from sorilab.data import Clip, Goal
from sorilab.errors import UserError
from sorilab.models.selection import aligned_word_states

_MOST_FRAMES, _COLUMNS_TO_ALIGN, _SHRINKAGE = 40_000, 40, 0.1


def reduction(
    clips: Sequence[Clip], goal: Goal, count: int, kind: str
) -> tuple[np.ndarray, np.ndarray]:
    """A centre, and a matrix [columns, count].

    `pca` keeps the directions in which the standardised frames vary most. `lda` keeps those that
    best tell apart the words' states, by a quick alignment; or for other classes, the classes.
    """
    share = _MOST_FRAMES / sum(clip.length for clip in clips)
    order = np.random.default_rng(0).permutation(len(clips))[: max(round(share * len(clips)), 2)]
    sample = [clips[index] for index in sorted(order)]
    frames = np.concatenate([clip.frames for clip in sample])
    if count > frames.shape[1]:
        raise UserError(f"frontend.dimensions={count}, but the layers have {frames.shape[1]}.")
    centre, spread = frames.mean(axis=0), frames.std(axis=0) + np.float32(1e-6)
    frames -= centre
    frames /= spread
    total = (frames.T @ frames).astype(float) / len(frames)
    if kind == "pca" or (kind == "auto" and goal.enrols):
        return centre, (_leading(total, None, count) / spread[:, None]).astype(np.float32)
    labels = _labels(sample, frames @ _leading(total, None, _COLUMNS_TO_ALIGN).astype("f"), goal)
    shares = np.bincount(labels) / len(labels)
    means = np.array([frames[labels == each].mean(axis=0) for each in range(len(shares))], float)
    between = means.T * shares @ means
    within = (1 - _SHRINKAGE) * (total - between) + _SHRINKAGE * np.eye(len(total))
    # With fewer classes than columns, the rest go by their variance.
    axes = _leading(between + 1e-3 * total, within, count)
    return centre, (axes / spread[:, None]).astype(np.float32)


def _leading(spread: np.ndarray, against: np.ndarray | None, count: int) -> np.ndarray:
    wanted = max(len(spread) - count, 0), len(spread) - 1
    return scipy.linalg.eigh(spread, against, subset_by_index=wanted)[1][:, ::-1]


def _labels(clips: Sequence[Clip], narrow: np.ndarray, goal: Goal) -> np.ndarray:
    """Each frame's class, numbered from 0."""
    lengths = [clip.length for clip in clips]
    if not goal.transcribes:
        labels = np.repeat([goal.label(clip.example) for clip in clips], lengths)
        return np.unique(labels, return_inverse=True)[1]
    parts = zip(clips, np.split(narrow, np.cumsum(lengths)[:-1]), strict=True)
    narrowed = [Clip(clip.example, rows, clip.level, np.asarray) for clip, rows in parts]
    return np.unique(np.concatenate(aligned_word_states(narrowed)), return_inverse=True)[1]
