"""Changing the sample rate, by torchaudio's Kaiser-windowed sinc. Using a model needs no torch."""

import bisect
import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np


def fast_size(least: int) -> int:
    """The first number from `least` on that has no prime factor above 5.

    >>> [fast_size(each) for each in (1, 7, 868, 1000)]
    [1, 8, 900, 1000]
    """
    sizes = _fast_sizes(least.bit_length())
    return sizes[bisect.bisect_left(sizes, least)]


@functools.cache
def _fast_sizes(bits: int) -> list[int]:
    """All of them up to 2 to the `bits`."""
    powers = range(bits + 1)
    odd = [size for power in powers for y in powers if (size := 3**power * 5**y) <= 1 << bits]
    return sorted(each << power for each in odd for power in powers if each << power <= 1 << bits)


class Sinc(NamedTuple):
    zeros: int
    """On each side."""
    rolloff: float
    beta: float


SHARP, QUICK = Sinc(24, 0.98, 8.0), Sinc(6, 0.98, 8.0)
PLAIN = Sinc(10, 1.0, 5.0)
"""That of SciPy's `resample_poly`, which the detector of speech was tuned with."""


def resample(samples: np.ndarray, rate: float, new_rate: float, sharp: bool = True) -> np.ndarray:
    """Resample float32 [..., time] from `rate` to `new_rate`; less `sharp` is quicker."""
    return resample_by(samples, rate, new_rate, SHARP if sharp else QUICK)


def resample_by(samples: np.ndarray, rate: float, new_rate: float, sinc: Sinc) -> np.ndarray:
    if (ratio := resampling_ratio(rate, new_rate)) == 1:
        return samples
    filters, step = polyphase_filters(ratio, sinc)
    reach, length = (filters.shape[1] - step) // 2, samples.shape[-1]
    padded = np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(reach, reach + step)])
    windows = np.lib.stride_tricks.sliding_window_view(padded, filters.shape[1], axis=-1)
    blocks = np.ascontiguousarray(windows[..., ::step, :]) @ filters.T
    return blocks.reshape(*samples.shape[:-1], -1)[..., : math.ceil(length * ratio)]


@functools.lru_cache(maxsize=32)
def resampling_ratio(rate: float, new_rate: float) -> Fraction:
    # The filters grow with the reduced ratio; 44,101 Hz would otherwise need gigabytes.
    return (Fraction(new_rate) / Fraction(rate)).limit_denominator(500)


@functools.lru_cache(maxsize=32)
def polyphase_filters(ratio: Fraction, sinc: Sinc) -> tuple[np.ndarray, int]:
    """Weights [outputs, inputs] for one block of output, and the inputs between two blocks."""
    zeros, cutoff = sinc.zeros, sinc.rolloff * min(float(ratio), 1)
    reach = math.ceil(zeros / cutoff)
    # Long blocks make it one matrix product, with few samples copied twice.
    step = math.ceil(2 * reach / ratio.denominator) * ratio.denominator
    outputs = np.arange(int(step * ratio))[:, None] / float(ratio)
    times = (cutoff * (np.arange(-reach, reach + step) - outputs)).clip(-zeros, zeros)
    window = np.i0(sinc.beta * np.sqrt(1 - (times / zeros) ** 2)) / np.i0(sinc.beta)
    return (cutoff * np.sinc(times) * window).astype(np.float32), step
