"""A simulated telephone line: the 300-3400 Hz band, 8 kHz sampling and 8-bit µ-law."""

import functools

import numpy as np
import scipy.signal
import torch

from sorilab.sound.resampling import resample, torchaudio

_RATE = 8000
_BAND_HZ = (300, 3400)
_LEVELS = 256


def through_telephone(samples: np.ndarray, rate: int) -> np.ndarray:
    """Return [..., time] at the same rate and length. The line is driven at half its range."""
    line = scipy.signal.sosfilt(_band_filter(), resample(samples, rate, _RATE)).astype(np.float32)
    scale = np.float32(2 * np.abs(line).max() + 1e-20)
    coded = torchaudio.functional.mu_law_encoding(torch.from_numpy(line / scale), _LEVELS)
    decoded = torchaudio.functional.mu_law_decoding(coded, _LEVELS).numpy() * scale
    return resample(decoded, _RATE, rate)[..., : samples.shape[-1]]


@functools.cache
def _band_filter() -> np.ndarray:
    return scipy.signal.butter(5, _BAND_HZ, "bandpass", fs=_RATE, output="sos")
