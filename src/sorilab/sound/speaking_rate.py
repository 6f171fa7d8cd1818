"""Rate of speech: by our own count of nuclei, or by peaks of loudness (Lee, section 2.1)."""

from typing import Literal, NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal

from sorilab.sound.nuclei import count_vowels, vowels_per_spoken_second

Method = Literal["nuclei", "lee", "pfau"]
# Zwicker's critical bands: band v, from 1, lies between edges v - 1 and v.
_BARK_EDGES_HZ = (
    *(0, 100, 200, 300, 400, 510, 630, 770, 920, 1080, 1270, 1480, 1720, 2000, 2320, 2700),
    *(3150, 3700, 4400, 5300, 6400, 7700, 9500),
)
# The bands that are added, and those that are taken away.
_BANDS = {"lee": (range(2, 9), range(0)), "pfau": (range(3, 16), range(20, 23))}
_HOP_SECONDS, _WINDOW_SECONDS = 0.01, 0.025
_LOUDNESS_EXPONENT = 0.4
_MEDIAN_FRAMES = 5
# A peak is significant if it is this high, and stands this far above the dips around it, both as
# shares of the way from the clip's floor to its top.
_LEAST_HEIGHT, _LEAST_PROMINENCE = 0.25, 0.07
_SMOOTHING_FRAMES = 1.0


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
    width, hop = round(_WINDOW_SECONDS * rate), round(_HOP_SECONDS * rate)
    padded = np.pad(samples - samples.mean(), (0, max(width - len(samples), 0)))
    frames = np.lib.stride_tricks.sliding_window_view(padded / (np.abs(padded).max() or 1), width)
    size = scipy.fft.next_fast_len(width, real=True)
    power = np.abs(scipy.fft.rfft(frames[::hop] * np.hamming(width).astype(np.float32), size)) ** 2
    band_of = np.searchsorted(_BARK_EDGES_HZ, scipy.fft.rfftfreq(size, 1 / rate), "right")
    added, taken = (
        (
            (power @ (band_of[:, None] == np.array(bands)).astype(np.float32)) ** _LOUDNESS_EXPONENT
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
