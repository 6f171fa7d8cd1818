"""The steps around the matrix products that score and train Gaussian mixtures."""

import numpy as np

from sorilab.kernels.compiler import kernel
from sorilab.kernels.elementary import exp, log
from sorilab.kernels.rows import row_add
from sorilab.kernels.simd import WIDTH, load, maximum, spread, store


@kernel
def expand(frames: np.ndarray) -> np.ndarray:
    """[time, n] to rows of (x, x², 1), padded both ways to a multiple of `WIDTH`.

    A diagonal Gaussian's log density is linear in these, and its statistics are their sums.
    """
    count, size = frames.shape
    last_block = 2 * size // WIDTH * WIDTH
    expanded = np.empty((-(-count // WIDTH) * WIDTH, last_block + WIDTH), np.float32)
    for time in range(count):
        store(expanded, time, last_block, spread(0))
        source, values, squares = frames[time], expanded[time], expanded[time, size:]
        for column in range(size):
            values[column] = source[column]
            squares[column] = source[column] * source[column]
        squares[size] = 1
    expanded[count:] = 0
    return expanded


@kernel
def mix(densities: np.ndarray, starts: np.ndarray, leave_shares: bool) -> np.ndarray:
    """Sum weighted log densities [Gaussians, time] into log likelihoods [mixtures, time].

    Mixture m has the rows from starts[m] up to starts[m + 1]. With `leave_shares`, each is left
    holding its Gaussian's share of the mixture.
    """
    mixed = np.empty((len(starts) - 1, densities.shape[1]), np.float32)
    for mixture in range(len(mixed)):
        first, stop = starts[mixture], starts[mixture + 1]
        for time in range(0, densities.shape[1], WIDTH):
            largest, total = load(densities, first, time), spread(0)
            for row in range(first + 1, stop):
                largest = maximum(largest, load(densities, row, time))
            for row in range(first, stop):
                share = exp(load(densities, row, time) - largest)
                total += share
                if leave_shares:
                    store(densities, row, time, share)
            store(mixed, mixture, time, largest + log(total))
            if leave_shares:
                inverse = 1 / total
                for row in range(first, stop):
                    store(densities, row, time, load(densities, row, time) * inverse)
    return mixed


@kernel
def weigh(shares: np.ndarray, starts: np.ndarray, occupancy: np.ndarray) -> None:
    """Multiply each Gaussian's shares by its mixture's occupancy [mixtures, time], in place."""
    for mixture in range(len(occupancy)):
        for row in range(starts[mixture], starts[mixture + 1]):
            for time in range(0, shares.shape[1], WIDTH):
                store(shares, row, time, load(shares, row, time) * load(occupancy, mixture, time))


@kernel
def occupied_sums(
    shares: np.ndarray, starts: np.ndarray, occupancy: np.ndarray, expanded: np.ndarray
) -> np.ndarray:
    """`weigh`, and then `shares @ expanded`, passing over the mixtures that a frame is not in."""
    sums = np.zeros((len(shares), expanded.shape[1]), np.float32)
    blocks = expanded.shape[1] // WIDTH
    for mixture in range(len(occupancy)):
        for time in range(len(expanded)):
            occupied = occupancy[mixture, time]
            if occupied > 0:
                for row in range(starts[mixture], starts[mixture + 1]):
                    row_add(sums, row, occupied * shares[row, time], expanded, time, blocks)
    return sums


@kernel
def rows_of(chosen: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the `chosen` mixtures' Gaussians, and where each mixture starts among them."""
    own_starts = np.zeros(len(chosen) + 1, np.intp)
    for place, mixture in enumerate(chosen):
        own_starts[place + 1] = own_starts[place] + starts[mixture + 1] - starts[mixture]
    rows = np.empty(own_starts[-1], np.intp)
    for place, mixture in enumerate(chosen):
        for row in range(own_starts[place], own_starts[place + 1]):
            rows[row] = row - own_starts[place] + starts[mixture]
    return rows, own_starts
