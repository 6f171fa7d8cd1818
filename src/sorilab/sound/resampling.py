"""Changing the sample rate, by torchaudio's Kaiser-windowed sinc. Using a model needs no torch."""

import functools
import math
from fractions import Fraction

import numpy as np

_ROLLOFF, _BETA = 0.98, 8.0
_SHARP_ZEROS, _QUICK_ZEROS = 24, 6


def resample(samples: np.ndarray, rate: float, new_rate: float, sharp: bool = True) -> np.ndarray:
    """Resample float32 [..., time] from `rate` to `new_rate`; less `sharp` is quicker."""
    if (ratio := resampling_ratio(rate, new_rate)) == 1:
        return samples
    filters, step = polyphase_filters(ratio, sharp)
    reach, length = (filters.shape[1] - step) // 2, samples.shape[-1]
    padded = np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(reach, reach + step)])
    windows = np.lib.stride_tricks.sliding_window_view(padded, filters.shape[1], axis=-1)
    blocks = np.ascontiguousarray(windows[..., ::step, :]) @ filters.T
    return blocks.reshape(*samples.shape[:-1], -1)[..., : math.ceil(length * ratio)]


def resampling_ratio(rate: float, new_rate: float) -> Fraction:
    # The filters grow with the reduced ratio; 44,101 Hz would otherwise need gigabytes.
    return (Fraction(new_rate) / Fraction(rate)).limit_denominator(500)


@functools.lru_cache(maxsize=32)
def polyphase_filters(ratio: Fraction, sharp: bool) -> tuple[np.ndarray, int]:
    """Weights [outputs, inputs] for one block of output, and the inputs between two blocks."""
    zeros, cutoff = _SHARP_ZEROS if sharp else _QUICK_ZEROS, _ROLLOFF * min(float(ratio), 1)
    reach = math.ceil(zeros / cutoff)
    # Long blocks make it one matrix product, with few samples copied twice.
    step = math.ceil(2 * reach / ratio.denominator) * ratio.denominator
    outputs = np.arange(int(step * ratio))[:, None] / float(ratio)
    times = (cutoff * (np.arange(-reach, reach + step) - outputs)).clip(-zeros, zeros)
    window = np.i0(_BETA * np.sqrt(1 - (times / zeros) ** 2)) / np.i0(_BETA)
    return (cutoff * np.sinc(times) * window).astype(np.float32), step
