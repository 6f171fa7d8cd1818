"""Choosing rate classes and their stretch factors, in turn (Lee, section 2.2)."""

from typing import NamedTuple

import numpy as np

_MOST_ROUNDS = 50


class RateClasses(NamedTuple):
    thresholds: np.ndarray
    """Rising. Class m holds the rates above thresholds[m - 1], up to thresholds[m]."""
    choices: np.ndarray
    """Each class's column of the score table."""
    objectives: list[float]
    """The summed score after each round."""


def best_classes(local: np.ndarray) -> np.ndarray:
    """The class of each row of `local` [rates, classes] on the best path (eq. 7-9).

    The path starts in the first class, ends in the last, and moves up by at most one a row.
    """
    rates, classes = local.shape
    totals, moved = np.full(classes, -np.inf), np.zeros((rates, classes), bool)
    totals[0] = local[0, 0]
    for row in range(1, rates):
        from_below = np.append(-np.inf, totals[:-1])
        moved[row] = from_below > totals
        totals = np.maximum(totals, from_below) + local[row]
    path = np.full(rates, classes - 1)
    for row in range(rates - 1, 0, -1):
        path[row - 1] = path[row] - moved[row, path[row]]
    return path


def fit_classes(rates: np.ndarray, table: np.ndarray, classes: int) -> RateClasses:
    """Maximise the summed `table` [utterances, factors], with one factor for each rate class."""
    levels, level_of = np.unique(rates, return_inverse=True)
    by_level = np.zeros((len(levels), table.shape[1]))
    np.add.at(by_level, level_of, table)
    classes = min(classes, len(levels))
    path = np.arange(len(levels)) * classes // len(levels)
    choices, objectives = _rising_choices(by_level, path), [-np.inf]
    for _ in range(_MOST_ROUNDS):
        path = best_classes(by_level[:, choices])
        choices = _rising_choices(by_level, path)
        objectives.append(float(by_level[np.arange(len(levels)), choices[path]].sum()))
        if objectives[-1] <= objectives[-2]:
            break
    changes = np.flatnonzero(np.diff(path))
    return RateClasses((levels[changes] + levels[changes + 1]) / 2, choices, objectives[1:])


def _rising_choices(by_level: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Eq. 11's grid search, under the paper's condition that faster classes stretch no less."""
    totals = np.add.reduceat(by_level, np.flatnonzero(np.diff(path, prepend=-1)))
    for row in range(1, len(totals)):
        totals[row] += np.maximum.accumulate(totals[row - 1])
    choices = np.empty(len(totals), int)
    highest = totals.shape[1] - 1
    for row in reversed(range(len(totals))):
        choices[row] = highest = int(totals[row, : highest + 1].argmax())
    return choices
