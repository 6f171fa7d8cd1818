"""Changes to audio that are described first, and made only when its samples are needed."""

import functools
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from sorilab.runtime.audio.resampling import fast_size, resample

_FRAME_SECONDS = 0.02
_ACTIVE_RANGE_DB = 25
# Below this the spectrum is flat, or inaudible rumble would take most of the power.
_CORNER_HZ = 100
_RATE = 8000
_BAND_HZ = (300, 3400)
_MU = 255
_FILTER_SECONDS = 0.01


def coloured_noise(
    shape: tuple[int, ...], rate: int, slope: float, random: "np.random.Generator"
) -> np.ndarray:
    """Gaussian noise whose power falls as frequency to the `slope`: 0 is white, 1 is pink."""
    size = fast_size(shape[-1])
    white = random.standard_normal((*shape[:-1], size // 2 * 2 + 2), np.float32).view(np.complex64)
    gain = np.maximum(np.fft.rfftfreq(size, 1 / rate), _CORNER_HZ) ** (-slope / 2)
    return np.fft.irfft(white * gain.astype(np.float32), size)[..., : shape[-1]]


def speech_power(samples: np.ndarray, rate: int) -> float:
    """Mean power of [..., time] while speech is active, so that pauses do not lower it."""
    centred = np.atleast_2d(samples - samples.mean(axis=-1, keepdims=True))
    power = np.square(centred).mean(axis=0)
    width = min(round(_FRAME_SECONDS * rate), len(power))
    frames = power[: len(power) // width * width].reshape(-1, width).mean(axis=1)
    return float(frames[frames >= frames.max() * 10 ** (-_ACTIVE_RANGE_DB / 10)].mean())


def add_noise(samples: np.ndarray, noise: np.ndarray, rate: int, snr_db: float) -> np.ndarray:
    """Add `noise`, scaled to lie `snr_db` below the active speech."""
    noise = noise - noise.mean(axis=-1, keepdims=True)
    wanted = speech_power(samples, rate) * 10 ** (-snr_db / 10)
    return samples + noise * np.float32(np.sqrt(wanted / max(np.square(noise).mean(), 1e-30)))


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


class Effect(Protocol):
    """A change to the audio. Its `repr` goes into cache keys, so it must name every setting."""

    note: ClassVar[str]
    """What the reader of a table is told."""

    def apply(self, samples: np.ndarray, rate: int) -> np.ndarray:
        """Change [channels, time] samples, without writing to them."""


@dataclass(frozen=True)
class Cut:
    start: float
    end: float
    note: ClassVar[str] = "long pauses cut"

    def apply(self, samples: np.ndarray, rate: int) -> np.ndarray:
        return samples[:, round(self.start * rate) : round(self.end * rate)]


@dataclass(frozen=True)
class Speed:
    """Played `factor` times as fast, which moves the pitch and the formants too."""

    factor: float
    note: ClassVar[str] = "simulated speed"

    def apply(self, samples: np.ndarray, rate: int) -> np.ndarray:
        return resample(samples, self.factor, 1, sharp=False)


@dataclass(frozen=True)
class Telephone:
    note: ClassVar[str] = "simulated telephone"

    def apply(self, samples: np.ndarray, rate: int) -> np.ndarray:
        return through_telephone(samples, rate)


@dataclass(frozen=True)
class ColouredNoise:
    snr_db: float
    slope: float
    seed: int
    note: ClassVar[str] = "noise added"

    def apply(self, samples: np.ndarray, rate: int) -> np.ndarray:
        noise = coloured_noise(samples.shape, rate, self.slope, np.random.default_rng(self.seed))
        return add_noise(samples, noise, rate, self.snr_db)


@dataclass(frozen=True)
class Filter:
    """Zero phase, with `gains_db` at knots evenly spaced in mels."""

    gains_db: tuple[float, ...]
    telephone: bool
    note: ClassVar[str] = "simulated channel"

    def apply(self, samples: np.ndarray, rate: int) -> np.ndarray:
        length = samples.shape[1]
        size = fast_size(length + round(_FILTER_SECONDS * rate))
        mels = np.log1p(np.fft.rfftfreq(size, 1 / rate) / 700)
        curve = np.interp(mels, np.linspace(0, mels[-1], len(self.gains_db)), self.gains_db)
        spectrum = np.fft.rfft(samples, size) * (10 ** (curve / 20)).astype(np.float32)
        filtered = np.fft.irfft(spectrum, size)[:, :length]
        return Telephone().apply(filtered, rate) if self.telephone else filtered


@dataclass(frozen=True)
class Gain:
    db: float
    note: ClassVar[str] = "gain changed"

    def apply(self, samples: np.ndarray, rate: int) -> np.ndarray:
        return samples * np.float32(10 ** (self.db / 20))
