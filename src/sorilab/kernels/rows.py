"""Dot products and updates on the short, padded rows of small nets."""

from typing import Any

import numpy as np

from sorilab.kernels.compiler import inlined
from sorilab.kernels.simd import WIDTH, load, padded, spread, store, total


def with_bias(inputs: np.ndarray) -> np.ndarray:
    """Append the constant 1 that carries a layer's bias, and pad."""
    return padded(np.concatenate([inputs, np.ones((len(inputs), 1), np.float32)], axis=1))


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
def row_add_dot(
    target: np.ndarray, i: int, scale: Any, source: np.ndarray, j: int, k: int, blocks: int
) -> Any:
    """`target[i] += scale * source[j]`, and then `target[i] @ source[k]`, in one pass."""
    sums = spread(0)
    for block in range(blocks):
        column = block * WIDTH
        changed = load(target, i, column) + scale * load(source, j, column)
        store(target, i, column, changed)
        sums += changed * load(source, k, column)
    return total(sums)
