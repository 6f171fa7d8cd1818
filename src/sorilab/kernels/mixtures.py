"""Scoring and training Gaussian mixtures."""

from typing import Any

import numpy as np

from sorilab.kernels.compiler import inlined, kernel
from sorilab.kernels.simd import WIDTH, exp, load, log, maximum, spread, store, transpose

# Four Gaussians by three vectors of frames fill the sixteen registers of AVX2.
_ROWS, _TILE = 4, 3 * WIDTH


@kernel
def expand(frames: np.ndarray) -> np.ndarray:
    """[time, n] to rows of (x, x², 1), padded both ways to a multiple of `WIDTH`.

    A diagonal Gaussian's log density is linear in these, and its statistics are their sums.
    """
    count, size = frames.shape
    last_block = 2 * size // WIDTH * WIDTH
    expanded = np.empty((-(-count // WIDTH) * WIDTH, last_block + WIDTH), np.float32)
    source = np.ascontiguousarray(np.asarray(frames, np.float32))
    for time in range(count):
        store(expanded, time, last_block, spread(0))
        if size < WIDTH:
            for column in range(size):
                value = source[time, column]
                expanded[time, column], expanded[time, size + column] = value, value * value
        else:
            for start in range(0, size, WIDTH):
                # The last vector overlaps the one before, so that it ends with the row.
                column = min(start, size - WIDTH)
                values = load(source, time, column)
                store(expanded, time, column, values)
                store(expanded, time, size + column, values * values)
        expanded[time, 2 * size] = 1
    expanded[count:] = 0
    return expanded


@kernel
def mix(densities: np.ndarray, starts: np.ndarray, leave_shares: bool) -> np.ndarray:
    """Sum weighted log densities [Gaussians, time] into log likelihoods [mixtures, time].

    Mixture m has the rows from starts[m] up to starts[m + 1]. With `leave_shares`, each is left
    holding its Gaussian's share of the mixture.
    """
    mixed = np.empty((len(starts) - 1, densities.shape[1]), np.float32)
    _mix(densities, starts, leave_shares, mixed, densities, 0)
    return mixed


@kernel
def score(
    projection: np.ndarray,
    rows: np.ndarray,
    starts: np.ndarray,
    frames: np.ndarray,
    leave_shares: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """`mix` of `projection[rows] @ expand(frames).T`, and with `leave_shares` the shares.

    A few frames are taken at a time, so that their densities never leave the cache. For one
    word's few Gaussians, BLAS spends a third of its time on packing the frames.
    """
    count, size = frames.shape
    columns = -(-count // _TILE) * _TILE
    mixed = np.empty((len(starts) - 1, columns), np.float32)
    shares = np.empty((len(rows), columns if leave_shares else 0), np.float32)
    tile = np.ones((2 * size + 1, _TILE), np.float32)
    densities = np.empty((len(rows) + _ROWS, _TILE), np.float32)
    source = np.ascontiguousarray(np.asarray(frames, np.float32))
    for first in range(0, count, _TILE):
        for time in range(0, min(_TILE, count - first), WIDTH):
            _turn(source, first + time, tile, time)
        for feature in range(size):
            for time in range(0, _TILE, WIDTH):
                value = load(tile, feature, time)
                store(tile, size + feature, time, value * value)
        for row in range(0, len(rows), _ROWS):
            _project(projection, rows, row, tile, densities)
        _mix(densities, starts, leave_shares, mixed, shares, first)
    return mixed, shares


@inlined
def _turn(frames: np.ndarray, first: int, tile: np.ndarray, column: int) -> None:
    """Up to `WIDTH` frames become columns of the tile."""
    count, size = frames.shape
    if size < WIDTH or first + WIDTH > count:
        for time in range(min(WIDTH, count - first)):
            for feature in range(size):
                tile[feature, column + time] = frames[first + time, feature]
    else:
        for feature in range(0, size, WIDTH):
            transpose(frames, first, min(feature, size - WIDTH), tile, column)


@inlined
def _project(
    projection: np.ndarray, rows: np.ndarray, row: int, tile: np.ndarray, densities: np.ndarray
) -> None:
    """Fill `_ROWS` rows of `densities` from `row` on. Past the end, the last is repeated."""
    last = len(rows) - 1
    a, b = rows[row], rows[min(row + 1, last)]
    c, d = rows[min(row + 2, last)], rows[min(row + 3, last)]
    sums_a = sums_b = sums_c = sums_d = spread(0), spread(0), spread(0)
    for term in range(len(tile)):
        values = load(tile, term, 0), load(tile, term, WIDTH), load(tile, term, 2 * WIDTH)
        sums_a = _added(sums_a, projection[a, term], values)
        sums_b = _added(sums_b, projection[b, term], values)
        sums_c = _added(sums_c, projection[c, term], values)
        sums_d = _added(sums_d, projection[d, term], values)
    for offset, sums in enumerate((sums_a, sums_b, sums_c, sums_d)):
        store(densities, row + offset, 0, sums[0])
        store(densities, row + offset, WIDTH, sums[1])
        store(densities, row + offset, 2 * WIDTH, sums[2])


@inlined
def _added(sums: Any, weight: Any, values: Any) -> Any:
    return sums[0] + weight * values[0], sums[1] + weight * values[1], sums[2] + weight * values[2]


@inlined
def _mix(
    densities: np.ndarray,
    starts: np.ndarray,
    leave_shares: bool,
    mixed: np.ndarray,
    shares: np.ndarray,
    offset: int,
) -> None:
    """Write to the columns of `mixed` and `shares` from `offset` on."""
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
            store(mixed, mixture, offset + time, largest + log(total))
            if leave_shares:
                inverse = 1 / total
                for row in range(first, stop):
                    store(shares, row, offset + time, load(densities, row, time) * inverse)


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
    times = np.empty(len(expanded) + 4, np.uint32)
    occupied = np.empty(len(times), np.float32)
    for mixture in range(len(occupancy)):
        count = 0
        for time in range(len(expanded)):
            if occupancy[mixture, time] > 0:
                times[count], occupied[count] = time, occupancy[mixture, time]
                count += 1
        # The last four are filled up with a frame of no weight.
        times[count : count + 4], occupied[count : count + 4] = times[max(count - 1, 0)], 0
        for place in range(0, count, 4):
            for row in range(starts[mixture], starts[mixture + 1]):
                _add_four(sums, row, shares, expanded, times, occupied, place)
    return sums


@inlined
def _add_four(
    sums: np.ndarray,
    row: int,
    shares: np.ndarray,
    expanded: np.ndarray,
    times: np.ndarray,
    occupied: np.ndarray,
    place: int,
) -> None:
    """Add the four frames from `times[place]` on. One at a time, the stores would set the pace."""
    a, b, c, d = times[place], times[place + 1], times[place + 2], times[place + 3]
    of_a, of_b = occupied[place] * shares[row, a], occupied[place + 1] * shares[row, b]
    of_c, of_d = occupied[place + 2] * shares[row, c], occupied[place + 3] * shares[row, d]
    for column in range(0, sums.shape[1], WIDTH):
        total = load(sums, row, column) + of_a * load(expanded, a, column)
        total += of_b * load(expanded, b, column)
        total += of_c * load(expanded, c, column)
        store(sums, row, column, total + of_d * load(expanded, d, column))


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
