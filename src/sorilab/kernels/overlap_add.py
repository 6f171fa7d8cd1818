"""Changing tempo without changing pitch, by WSOLA (Verhelst and Roelands, 1993)."""

import numpy as np

from sorilab.kernels.compiler import kernel


@kernel
def wsola_starts(samples: np.ndarray, count: int, hop: int, tempo: float, reach: int) -> np.ndarray:
    """Where to cut each of `count` pieces of 2 * `hop` samples, to lay them `hop` apart.

    Each is taken within `reach` of its place in time, where it best continues the one before.
    `samples` must be padded by `reach` in front, and far enough behind.
    """
    starts = np.full(count, reach)
    for piece in range(1, count):
        natural = samples[starts[piece - 1] + hop :]
        centre, best = reach + round(piece * hop * tempo), -np.inf
        for start in range(centre - reach, centre + reach + 1):
            candidate, product, power = samples[start:], np.float32(0), np.float32(1e-20)
            for index in range(hop):
                product += candidate[index] * natural[index]
                power += candidate[index] * candidate[index]
            # The small cost of moving keeps the piece in place through silence.
            likeness = product / np.sqrt(power) - 1e-12 * abs(start - centre)
            if likeness > best:
                best, starts[piece] = likeness, start
    return starts
