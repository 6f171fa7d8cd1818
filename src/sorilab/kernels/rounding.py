"""Rounding a layer's inputs to eight bits."""

import numpy as np

from sorilab.kernels.compiler import kernel

ZERO = 128
"""The byte that stands for 0."""


@kernel
def rows_as_bytes(
    rows: np.ndarray, centre: np.ndarray, gains: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`(rows - centre) * gains` as bytes, and for each row the worth of one step, [rows, 1]."""
    found, steps = np.empty(rows.shape, np.uint8), np.empty((len(rows), 1), np.float32)
    row = np.empty(rows.shape[1], np.float32)
    # Floats without their signs are ordered as their bits are, and that maximum takes SIMD.
    bits, peak = row.view(np.int32), np.empty(1, np.int32)
    for index in range(len(rows)):
        for column in range(len(row)):
            row[column] = (rows[index, column] - centre[column]) * gains[column]
        largest = np.int32(0)
        for column in range(len(row)):
            largest = max(largest, np.int32(bits[column] & 0x7FFFFFFF))
        peak[0] = largest
        steps[index, 0] = max(peak.view(np.float32)[0], np.float32(1e-20)) / np.float32(127)
        scale = np.float32(1) / steps[index, 0]
        for column in range(len(row)):
            found[index, column] = np.int32(row[column] * scale + np.float32(ZERO + 0.5))
    return found, steps
