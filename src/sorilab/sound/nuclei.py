"""Counting syllable nuclei with a small convolutional net on band levels and periodicity.

`experiments/fast_speech/train_nuclei.py` makes its weights.
"""

import functools
import json
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.ndimage

HOP_SECONDS = 0.01
WEIGHTS = Path(__file__).with_name("nuclei.json")
DILATIONS = (1, 2, 4)
_WINDOW_SECONDS = 0.032
# Broad, so that a high voice's harmonics fall in each; and all within a telephone's reach.
_EDGES_HZ = (100, 350, 600, 900, 1300, 1800, 2400, 3000, 3700)
_PITCH_BAND_HZ, _PERIODS_SECONDS = (80, 1500), np.arange(0.002, 0.014, 1 / 8000)
_NOISE_QUANTILE, _LOUDNESS_EXPONENT = 0.05, 0.2
_SPEECH_RANGE, _SHORTEST_GAP_FRAMES, _LONGEST_CLOSURE_FRAMES = 10**-2.5, 6, 20


def band_powers(samples: np.ndarray, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Every 10 ms: each band's power [frames, bands], and how periodic the sound is, up to 1."""
    width, hop = round(_WINDOW_SECONDS * rate), round(HOP_SECONDS * rate)
    centred = samples - samples.mean()
    padded = np.pad(centred / (np.abs(centred).max() or 1), (width // 2, width - width // 2))
    frames = np.lib.stride_tricks.sliding_window_view(padded, width)[::hop]
    size = scipy.fft.next_fast_len(2 * width, real=True)
    hertz = scipy.fft.rfftfreq(size, 1 / rate)
    hertz = hertz[hertz < _EDGES_HZ[-1]]
    spectra = scipy.fft.rfft(frames * np.hanning(width).astype(np.float32), size)
    magnitudes = np.abs(spectra[:, : len(hertz)])
    in_band = np.searchsorted(_EDGES_HZ, hertz, "right")[:, None] == np.arange(1, len(_EDGES_HZ))
    # The autocorrelation of magnitudes, not of powers, which one formant would dominate.
    low = (hertz > _PITCH_BAND_HZ[0]) & (hertz < _PITCH_BAND_HZ[1])
    cosines = np.cos(2 * np.pi * np.outer(hertz[low], _PERIODS_SECONDS)).astype(np.float32)
    periodic = (magnitudes[:, low] @ cosines).max(axis=1) / (magnitudes[:, low].sum(axis=1) + 1e-12)
    return np.square(magnitudes) @ in_band.astype(np.float32), periodic


def net_inputs(powers: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """[frames, bands + 1]: the bands' loudness above the noise, whatever the gain."""
    loudness = (speech := _above_noise(powers)) / (speech.sum(axis=1).max() or 1)
    loudness = loudness**_LOUDNESS_EXPONENT
    return np.column_stack([loudness, periodic * loudness.max(axis=1)]).astype(np.float32)


def count_vowels(samples: np.ndarray, rate: int) -> int:
    """Each stretch between two gaps holds a whole number, so small errors do not add up."""
    density, loud = _density(samples, rate)
    gaps, count = scipy.ndimage.label(~_bridged(loud, _SHORTEST_GAP_FRAMES))
    middles = scipy.ndimage.center_of_mass(gaps > 0, gaps, range(1, count + 1))
    parts = np.split(density, [int(each[0]) for each in middles])
    return sum(round(each.sum()) for each in parts)


def vowels_per_spoken_second(samples: np.ndarray, rate: int) -> float:
    """The expected number of vowels in mono `samples`, over their length without the pauses."""
    density, loud = _density(samples, rate)
    spoken = max(int(_bridged(loud, _LONGEST_CLOSURE_FRAMES).sum()), 1)
    return float(density.sum()) / (spoken * HOP_SECONDS)


def _density(samples: np.ndarray, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's share of a vowel, and whether it is loud enough to be speech."""
    powers, periodic = band_powers(samples, rate)
    inputs, level = net_inputs(powers, periodic), _above_noise(powers).sum(axis=1)
    reach = 2 * sum(DILATIONS)
    x = np.pad(inputs, [(reach, reach), (0, 0)])
    for (weights, bias), dilation in zip(_layers(), (*DILATIONS, 1), strict=True):
        span = dilation * (weights.shape[2] - 1) + 1
        windows = np.lib.stride_tricks.sliding_window_view(x, span, axis=0)[..., ::dilation]
        x = np.maximum(np.tensordot(windows, weights, ((1, 2), (1, 2))) + bias, 0)
    # Weighted by loudness, so that digital silence adds nothing.
    return x[:, 0] * inputs.max(axis=1), level > _SPEECH_RANGE * level.max()


def _bridged(loud: np.ndarray, frames: int) -> np.ndarray:
    return scipy.ndimage.binary_closing(np.pad(loud, frames), np.ones(frames))[frames:-frames]


def _above_noise(powers: np.ndarray) -> np.ndarray:
    # Where there is no pause, the quietest frames are speech, and must not count as noise.
    noise = np.minimum(np.quantile(powers, _NOISE_QUANTILE, axis=0), powers.max(axis=0) / 10)
    return np.maximum(powers - 3 * noise, 0)


@functools.cache
def _layers() -> list[list[np.ndarray]]:
    layers = json.loads(WEIGHTS.read_text(encoding="utf-8"))
    return [[np.array(part, np.float32) for part in layer] for layer in layers]
