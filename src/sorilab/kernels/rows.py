"""Dot products and updates on the rows of matrices. Small nets' rows are short, and padded."""

from typing import Any

import numpy as np

from sorilab.kernels.compiler import inlined, kernel
from sorilab.kernels.simd import WIDTH, load, padded, spread, store, total


def with_bias(inputs: np.ndarray) -> np.ndarray:
    """Append the constant 1 that carries a layer's bias, and pad."""
    return padded(np.concatenate([inputs, np.ones((len(inputs), 1), np.float32)], axis=1))


@kernel
def add_to_rows(totals: np.ndarray, rows: np.ndarray, sums: np.ndarray) -> None:
    """`totals[rows] += sums`, without NumPy's two copies."""
    if sums.shape != (len(rows), totals.shape[1]):
        raise ValueError("The sums must be as wide as the totals, and one for each row.")
    for place, row in enumerate(rows):
        for column in range(totals.shape[1]):
            totals[row, column] += sums[place, column]


@inlined
def row_dot(left: np.ndarray, i: int, right: np.ndarray, j: int, blocks: int) -> Any:
    """`left[i] @ right[j]`, for rows of `blocks` vectors."""
    sums = spread(0)
    for block in range(blocks):
        sums += load(left, i, block * WIDTH) * load(right, j, block * WIDTH)
    return total(sums)


@inlined
def row_add(
    target: np.ndarray, i: int, scale: Any, source: np.ndarray, j: int, blocks: int
) -> None:
    """`target[i] += scale * source[j]`, for rows of `blocks` vectors."""
    for block in range(blocks):
        column = block * WIDTH
        store(target, i, column, load(target, i, column) + scale * load(source, j, column))


@inlined
def pair_dot(left: np.ndarray, i: int, right: np.ndarray, j: int, blocks: int) -> Any:
    """`row_dot` for rows i and i + 1, loading `right[j]` once."""
    upper_sums, lower_sums = spread(0), spread(0)
    for block in range(blocks):
        factor = load(right, j, block * WIDTH)
        upper_sums += load(left, i, block * WIDTH) * factor
        lower_sums += load(left, i + 1, block * WIDTH) * factor
    return total(upper_sums), total(lower_sums)


@inlined
def pair_add_dot(
    target: np.ndarray, i: int, scales: Any, source: np.ndarray, j: int, k: int, blocks: int
) -> Any:
    """`row_add` of `source[j]`, and then `row_dot` with `source[k]`, for rows i and i + 1.

    In one pass, every value is loaded once.
    """
    upper_sums, lower_sums = spread(0), spread(0)
    for block in range(blocks):
        column = block * WIDTH
        added, factor = load(source, j, column), load(source, k, column)
        upper = load(target, i, column) + scales[0] * added
        lower = load(target, i + 1, column) + scales[1] * added
        store(target, i, column, upper)
        store(target, i + 1, column, lower)
        upper_sums += upper * factor
        lower_sums += lower * factor
    return total(upper_sums), total(lower_sums)
