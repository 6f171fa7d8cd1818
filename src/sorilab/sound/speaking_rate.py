"""Rate of speech: by our own count of nuclei, or by peaks of loudness (Lee, section 2.1)."""

import functools
import json
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal

HOP_SECONDS = 0.01
WEIGHTS = Path(__file__).with_name("nuclei.json")
DILATIONS = (1, 2, 4)
_WINDOW_SECONDS = 0.032
# Broad, so that a high voice's harmonics fall in each; and all within a telephone's reach.
_EDGES_HZ = (100, 350, 600, 900, 1300, 1800, 2400, 3000, 3700)
_PITCH_BAND_HZ, _PERIODS_SECONDS = (80, 1500), np.arange(0.002, 0.014, 1 / 8000)
_NOISE_QUANTILE, _LOUDNESS_EXPONENT = 0.05, 0.2
_SPEECH_RANGE, _SHORTEST_GAP_FRAMES, _LONGEST_CLOSURE_FRAMES = 10**-2.5, 6, 20
Method = Literal["nuclei", "lee", "pfau"]
# Zwicker's critical bands: band v, from 1, lies between edges v - 1 and v.
_BARK_EDGES_HZ = (
    *(0, 100, 200, 300, 400, 510, 630, 770, 920, 1080, 1270, 1480, 1720, 2000, 2320, 2700),
    *(3150, 3700, 4400, 5300, 6400, 7700, 9500),
)
# The bands that are added, and those that are taken away.
_BANDS = {"lee": (range(2, 9), range(0)), "pfau": (range(3, 16), range(20, 23))}
_HOP_SECONDS, _PEAK_WINDOW_SECONDS = 0.01, 0.025
_PEAK_LOUDNESS_EXPONENT = 0.4
_MEDIAN_FRAMES = 5
# A peak is significant if it is this high, and stands this far above the dips around it, both as
# shares of the way from the clip's floor to its top.
_LEAST_HEIGHT, _LEAST_PROMINENCE = 0.25, 0.07
_SMOOTHING_FRAMES = 1.0


# Counting syllable nuclei with a small convolutional net on band levels and periodicity.
# `experiments/fast_speech/train_nuclei.py` makes its weights.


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
    parts = np.split(density, [int(middle[0]) for middle in middles])
    return sum(round(part.sum()) for part in parts)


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


class SpeakingRate(NamedTuple):
    vowels: int
    per_second: float
    """Over the whole clip, pauses included (eq. 2)."""


def speaking_rate(samples: np.ndarray, rate: int, method: Method = "nuclei") -> SpeakingRate:
    """Count the vowels of mono `samples`. The count does not depend on their gain."""
    if method == "nuclei":
        vowels = count_vowels(samples, rate)
    else:
        vowels = len(vowel_frames(loudness(samples, rate, method)))
    return SpeakingRate(vowels, vowels * rate / len(samples))


def rate_to_compensate(samples: np.ndarray, rate: int, method: Method) -> float:
    """Vowels per second. Our own method leaves the pauses out, since they need no stretching."""
    if method != "nuclei":
        return speaking_rate(samples, rate, method).per_second
    return vowels_per_spoken_second(samples, rate)


def loudness(samples: np.ndarray, rate: int, method: Method) -> np.ndarray:
    """Modified loudness (eq. 1) every 10 ms."""
    width, hop = round(_PEAK_WINDOW_SECONDS * rate), round(_HOP_SECONDS * rate)
    padded = np.pad(samples - samples.mean(), (0, max(width - len(samples), 0)))
    frames = np.lib.stride_tricks.sliding_window_view(padded / (np.abs(padded).max() or 1), width)
    size = scipy.fft.next_fast_len(width, real=True)
    power = np.abs(scipy.fft.rfft(frames[::hop] * np.hamming(width).astype(np.float32), size)) ** 2
    band_of = np.searchsorted(_BARK_EDGES_HZ, scipy.fft.rfftfreq(size, 1 / rate), "right")
    added, taken = (
        (
            (power @ (band_of[:, None] == np.array(bands)).astype(np.float32))
            ** _PEAK_LOUDNESS_EXPONENT
        ).sum(axis=1)
        for bands in _BANDS[method]
    )
    return np.maximum(added - taken, 0)


def vowel_frames(curve: np.ndarray) -> np.ndarray:
    """The frames at which the smoothed loudness has a significant peak."""
    curve = scipy.ndimage.median_filter(curve, _MEDIAN_FRAMES, mode="nearest")
    curve = scipy.ndimage.gaussian_filter1d(curve, _SMOOTHING_FRAMES, mode="nearest")
    floor = np.quantile(curve, 0.02)
    # Padded, so that a vowel at either end is a peak too.
    height = np.pad((curve - floor) / (curve.max() - floor or 1), 1)
    return scipy.signal.find_peaks(height, _LEAST_HEIGHT, prominence=_LEAST_PROMINENCE)[0] - 1
