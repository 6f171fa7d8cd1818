"""How a spotter hears a stream, and when it raises an alarm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sorilab.runtime.rejection import finite, is_none

FLOOR = 1e-5
"""Noise below a 16-bit recording's last digit, so that no pause is digital silence."""


@dataclass(frozen=True)
class Spotter:
    """Every `hop` seconds it scores the last `window` seconds, sampled at `rate`.

    It finds a phrase whose lead passes the `threshold`, unless it did so in the window before.
    """

    window: float
    hop: float
    rate: int
    lengths: dict[str, float]
    """The usual seconds of each phrase."""
    threshold: float = 0.0


def leading_phrases(names: Sequence[str], scores: np.ndarray) -> tuple[list[str], np.ndarray]:
    """For each row of `scores`, the best phrase, and its lead over the best other class.

    >>> leading_phrases(["go", "stop", "(none:other)"], np.array([[3, 1, 2], [0, 1, 5]]))
    (['go', 'stop'], array([ 1., -4.]))
    """
    scores, rows = finite(np.array(scores, float)), np.arange(len(scores))
    best = np.where([*map(is_none, names)], -np.inf, scores).argmax(axis=1)
    own, scores[rows, best] = scores[rows, best], -np.inf
    return [names[each] for each in best], own - scores.max(axis=1)
