"""Cutting a waveform into frames: for features and their slopes, and for changing its tempo."""

import numpy as np

from sorilab.kernels.compiler import kernel


@kernel
def cut_frames(
    samples: np.ndarray,
    hop: int,
    window: np.ndarray,
    scale: float,
    preemphasis: float,
    remove_dc: bool,
    frames: np.ndarray,
    energy: np.ndarray,
) -> None:
    """Fill `frames` [count, at least len(window)] and each frame's `energy` before emphasis.

    As in HTK, each frame is emphasised alone, and its first sample is its own predecessor.
    """
    width, gain, emphasis = len(window), np.float32(scale), np.float32(preemphasis)
    centred = np.empty(width + 1, np.float32)
    for index in range(len(frames)):
        source = samples[index * hop : index * hop + width]
        offset, power = np.float32(0), np.float32(0)
        if remove_dc:
            for position in range(width):
                offset += source[position]
            offset /= np.float32(width)
        for position in range(width):
            value = (source[position] - offset) * gain
            centred[position + 1] = value
            power += value * value
        centred[0] = centred[1]
        for position in range(width):
            emphasised = centred[position + 1] - emphasis * centred[position]
            frames[index, position] = emphasised * window[position]
        frames[index, width:] = 0
        energy[index] = power


@kernel
def deltas(features: np.ndarray, reach: int) -> np.ndarray:
    """Slopes of [time, size] over `reach` frames each way, with the end frames repeated."""
    count, size = features.shape
    slopes = np.zeros((count, size), np.float32)
    spread = reach * (reach + 1) * (2 * reach + 1) / 3
    for time in range(count):
        for lag in range(1, reach + 1):
            later, earlier = features[min(time + lag, count - 1)], features[max(time - lag, 0)]
            weight = np.float32(lag / spread)
            for column in range(size):
                slopes[time, column] += weight * (later[column] - earlier[column])
    return slopes


# Changing tempo without changing pitch, by WSOLA (Verhelst and Roelands, 1993).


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
