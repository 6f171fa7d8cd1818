"""Frames to the bands of a filter bank, by a Fourier transform with a frame in each SIMD lane.

A library's transform spends most of its time on moving one short frame's values between lanes.
Here each row of `lanes` holds one sample of `WIDTH` frames, so every step is plain arithmetic.
"""

import functools
from typing import Any

import numpy as np

from sorilab.kernels.compiler import inlined, kernel
from sorilab.kernels.simd import WIDTH, load, spread, sqrt, store, transpose


def band_levels(frames: np.ndarray, bank: np.ndarray, power: bool) -> np.ndarray:
    """[count, size] and padded weights [bands, bins] to each band's summed powers or magnitudes."""
    count, size = frames.shape
    if not 0 <= bank.shape[1] - (bins := size // 2 + 1) < WIDTH:
        raise ValueError("The filter bank is for frames of another length.")
    if size < WIDTH or size & (size - 1):
        magnitudes = np.abs(np.fft.rfft(frames)).astype(np.float32)
        return magnitudes ** (1 + power) @ bank[:, :bins].T
    frames = np.pad(frames, [(0, -count % WIDTH), (0, 0)]) if count % WIDTH else frames
    frames = np.ascontiguousarray(frames, np.float32)
    return _band_levels(frames, bank, power, *_tables(size))[:count]


@functools.cache
def _tables(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows of the cosine and sine of -2 pi n / size, and the row at which each bin is left."""
    angles, places = -2 * np.pi * np.arange(size) / size, np.zeros(1, np.intp)
    while len(places) < size // 2:
        places = np.concatenate([2 * places, 2 * places + 1])
    turns = np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32)
    return turns, 2 * np.append(places, 0)


@kernel
def _band_levels(
    frames: np.ndarray,
    bank: np.ndarray,
    power: bool,
    turns: np.ndarray,
    places: np.ndarray,
) -> np.ndarray:
    size, bands = frames.shape[1], len(bank)
    # A row for each sample, and then one for each bin's level.
    lanes = np.empty((size + len(places), WIDTH), np.float32)
    spans = np.zeros((bands, 2), np.uintp)
    for band in range(bands):
        first, stop = 0, len(places)
        while first < stop and bank[band, first] == 0:
            first += 1
        while first < stop and bank[band, stop - 1] == 0:
            stop -= 1
        spans[band, 0], spans[band, 1] = first, stop
    sums = np.empty((len(frames), bands), np.float32)
    for frame in range(0, len(frames), WIDTH):
        for sample in range(0, size, WIDTH):
            transpose(frames, frame, sample, lanes, 0)
        _transform(lanes, size, turns)
        _bin_levels(lanes, size, turns, places, power)
        for band in range(bands):
            summed = spread(0)
            for place in range(spans[band, 0], spans[band, 1]):
                summed += bank[band, place] * load(lanes, size + np.intp(place), 0)
            store(lanes, 0, 0, summed)
            for lane in range(WIDTH):
                sums[frame + lane, band] = lanes[0, lane]
    return sums


@inlined
def _transform(lanes: np.ndarray, size: int, turns: np.ndarray) -> None:
    """In place, taking each pair of rows as a complex number. Bins come out in bit-reversed order.

    It decimates in frequency, two halvings at a time.
    """
    span = size
    while span >= 8:
        quarter, stride = span // 4, size // span
        for offset in range(0, quarter, 2):
            turn = np.uintp(offset * stride)
            once, twice, thrice = (
                _at(turns, turn),
                _at(turns, turn + turn),
                _at(turns, turn + turn + turn),
            )
            for row in range(offset, size, span):
                a, b = _pair(lanes, row), _pair(lanes, row + quarter)
                c, d = _pair(lanes, row + 2 * quarter), _pair(lanes, row + 3 * quarter)
                outer, inner = (a[0] + c[0], a[1] + c[1]), (b[0] + d[0], b[1] + d[1])
                apart, across = (a[0] - c[0], a[1] - c[1]), (b[1] - d[1], d[0] - b[0])
                _put(lanes, row, _sum(outer, inner))
                _put(lanes, row + quarter, _product(_difference(outer, inner), twice))
                _put(lanes, row + 2 * quarter, _product(_sum(apart, across), once))
                _put(lanes, row + 3 * quarter, _product(_difference(apart, across), thrice))
        span = quarter
    for row in range(0, size if span == 4 else 0, 4):
        a, b = _pair(lanes, row), _pair(lanes, row + 2)
        _put(lanes, row, _sum(a, b))
        _put(lanes, row + 2, _difference(a, b))


@inlined
def _bin_levels(
    lanes: np.ndarray, size: int, turns: np.ndarray, places: np.ndarray, power: bool
) -> None:
    """Part the transforms of the even and the odd samples, and join them into the real one."""
    for low in range(size // 4 + 1):
        high = size // 2 - low
        a, b = _pair(lanes, places[np.uintp(low)]), _pair(lanes, places[np.uintp(high)])
        even = a[0] + b[0], a[1] - b[1]
        odd = _product((a[1] + b[1], b[0] - a[0]), _at(turns, np.uintp(low)))
        for place, value in ((low, _sum(even, odd)), (high, _difference(even, odd))):
            squared = (value[0] * value[0] + value[1] * value[1]) * 0.25
            store(lanes, size + place, 0, squared if power else sqrt(squared))


@inlined
def _at(turns: np.ndarray, row: Any) -> Any:
    return turns[row, 0], turns[row, 1]


@inlined
def _pair(lanes: np.ndarray, row: int) -> Any:
    return load(lanes, 0, row * WIDTH), load(lanes, 0, row * WIDTH + WIDTH)


@inlined
def _put(lanes: np.ndarray, row: int, value: Any) -> None:
    store(lanes, 0, row * WIDTH, value[0])
    store(lanes, 0, row * WIDTH + WIDTH, value[1])


@inlined
def _sum(x: Any, y: Any) -> Any:
    return x[0] + y[0], x[1] + y[1]


@inlined
def _difference(x: Any, y: Any) -> Any:
    return x[0] - y[0], x[1] - y[1]


@inlined
def _product(x: Any, y: Any) -> Any:
    return x[0] * y[0] - x[1] * y[1], x[0] * y[1] + x[1] * y[0]
