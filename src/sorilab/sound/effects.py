"""Changes to audio that are described first, and made only when its samples are needed."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from sorilab.sound.fourier import fast_size
from sorilab.sound.noise import add_noise, coloured_noise
from sorilab.sound.resampling import resample
from sorilab.sound.telephone import through_telephone

_FILTER_SECONDS = 0.01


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
