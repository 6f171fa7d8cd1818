"""A simulated telephone line: the 300-3400 Hz band, 8 kHz sampling and 8-bit µ-law."""

import functools

import numpy as np

from sorilab.sound.resampling import resample

_RATE = 8000
_BAND_HZ = (300, 3400)
_MU = 255


def through_telephone(samples: np.ndarray, rate: int) -> np.ndarray:
    """Return [..., time] at the same rate and length. The line is driven at half its range."""
    from scipy.signal import sosfilt

    line = sosfilt(_band_filter(), resample(samples, rate, _RATE)).astype(np.float32)
    scale = np.float32(2 * np.abs(line).max() + 1e-20)
    return resample(mu_law_rounded(line / scale) * scale, _RATE, rate)[..., : samples.shape[-1]]


def mu_law_rounded(samples: np.ndarray) -> np.ndarray:
    """Each sample between -1 and 1, as the nearest of µ-law's 256 levels."""
    compressed = np.sign(samples) * np.log1p(_MU * np.abs(samples)) / np.log1p(_MU)
    levels = np.floor((compressed + 1) / 2 * _MU + 0.5) / _MU * 2 - 1
    return (np.sign(levels) * np.expm1(np.abs(levels) * np.log1p(_MU)) / _MU).astype(np.float32)


@functools.cache
def _band_filter() -> np.ndarray:
    from scipy.signal import butter

    return butter(5, _BAND_HZ, "bandpass", fs=_RATE, output="sos")
