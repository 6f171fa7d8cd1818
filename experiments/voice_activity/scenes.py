"""What the detector learns from: simulated scenes, with speech in half of them.

They are mixed as band powers, which is many times quicker than mixing waveforms.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.signal
from features import BANDS, band_powers, relative_levels
from made_up import RATE, Random, between, made_up_noise

from sorilab.corpora import Utterance
from sorilab.runtime.audio.resampling import resample
from sorilab.runtime.audio.speech import HOP_SECONDS, find_endpoints

FRAMES = 72
SPEECH, NOISE, UNSURE = 1, 0, -1
_SPEECH_SPEEDS, _NOISE_SPEEDS = (0.8, 0.9, 1, 1, 1.1, 1.25), np.geomspace(0.4, 2.2, 14).round(2)
_MADE_UP_NOISES = 8000


@dataclass(frozen=True)
class Spoken:
    powers: np.ndarray
    labels: np.ndarray
    """For each frame, model-labelled by its level: a word's weak parts are `UNSURE`."""


def spoken(utterances: Sequence[Utterance], versions: int, random: Random) -> list[Spoken]:
    found = []
    for samples in map(_samples, utterances):
        for speed in random.choice(_SPEECH_SPEEDS, versions, replace=False):
            played = _distorted(resample(samples, float(speed), 1, sharp=False), random)
            powers, span = band_powers(played, RATE), find_endpoints(played, RATE, 0)
            level, frames = powers.sum(axis=1), np.arange(len(powers)) * (RATE * HOP_SECONDS)
            within = (frames >= span.start) & (frames < span.stop)
            near = (frames >= span.start - RATE // 8) & (frames < span.stop + RATE // 8)
            loud = level > max(level[within].max() / 300, 5 * np.quantile(level, 0.05))
            labels = np.where(within & loud, SPEECH, np.where(near, UNSURE, NOISE))
            if (labels == SPEECH).sum() >= 4:
                found.append(Spoken(powers / level[labels == SPEECH].mean(), labels))
    return found


def recorded_noises(recordings: Sequence[Utterance], random: Random) -> list[np.ndarray]:
    """At many speeds, so that ten kinds of sound stand for larger and smaller sources too."""
    return [
        band_powers(_distorted(resample(samples, float(speed), 1, sharp=False), random), RATE)
        for samples in map(_samples, recordings)
        for speed in _NOISE_SPEEDS
    ]


def made_up_noises(random: Random) -> list[np.ndarray]:
    return [band_powers(made_up_noise(random), RATE) for _ in range(_MADE_UP_NOISES)]


@dataclass(frozen=True)
class Scenes:
    """Each list holds several sources, which are drawn equally often."""

    speech: Sequence[Sequence[Spoken]]
    noises: Sequence[Sequence[np.ndarray]]

    def batch(self, size: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
        """Levels [size, FRAMES, BANDS], and labels [size, FRAMES]."""
        scenes = [self._scene(number % 2 == 0, random) for number in range(size)]
        powers, labels = map(np.array, zip(*scenes, strict=True))
        return relative_levels(powers.astype(np.float32)), labels

    def _scene(self, speaks: bool, random: Random) -> tuple[np.ndarray, np.ndarray]:
        powers, labels = np.zeros((FRAMES, BANDS), np.float32), np.full(FRAMES, NOISE)
        if speaks:
            said = _drawn(self.speech, random)
            centre = random.choice(np.flatnonzero(said.labels == SPEECH))
            own, places = _placed(len(said.powers), centre, random)
            powers[places], labels[places] = said.powers[own], said.labels[own]
        else:
            powers += self._noise(random)
        for _ in range(random.choice(3, p=(0.25, 0.55, 0.2))):
            powers += self._noise(random) * np.float32(between(random, 1e-4, 0.5))
        if random.random() < 0.3:
            # A clip that was cut close, or a sound that is switched on and off.
            heard = np.flatnonzero(labels == SPEECH) if speaks else random.integers(18, 54, 2)
            start, stop = heard.min() - random.integers(6), heard.max() + random.integers(2, 8)
            powers[: max(start, 0)] = powers[stop:] = 0
            labels[: max(start, 0)] = labels[stop:] = NOISE
        return _through_a_channel(powers, random), labels

    def _noise(self, random: Random) -> np.ndarray:
        source = _drawn(self.noises, random)[:: random.choice([1, 1, 1, -1])]
        loudness = np.sqrt(source.sum(axis=1, dtype=float)).cumsum()
        centre = int(np.searchsorted(loudness, random.random() * loudness[-1]))
        powers, (own, places) = (
            np.zeros((FRAMES, BANDS), "f4"),
            _placed(len(source), centre, random),
        )
        powers[places] = source[own] * _filter(random)
        level = powers.sum(axis=1)
        return powers / (level[level >= level.max() / 100].mean() + np.float32(1e-20))


def _drawn(sources: Sequence[Sequence], random: Random):  # noqa: ANN202
    source = sources[random.integers(len(sources))]
    return source[random.integers(len(source))]


def _placed(length: int, centre: int, random: Random) -> tuple[slice, slice]:
    """Which frames of a source go where in a scene, so that its `centre` is well inside."""
    offset = centre - random.integers(FRAMES // 4, 3 * FRAMES // 4)
    start, stop = max(offset, 0), min(offset + FRAMES, length)
    return slice(start, stop), slice(start - offset, stop - offset)


def _through_a_channel(powers: np.ndarray, random: Random) -> np.ndarray:
    if random.random() < 0.3:
        decay = 10 ** (-6 * HOP_SECONDS / between(random, 0.15, 1))
        echo = scipy.signal.lfilter([0, 1 - decay], [1, -decay], powers, axis=0)
        powers = powers + between(random, 0.05, 2) * echo * random.gamma(2, 0.5, powers.shape)
    gains, bands = _filter(random), np.arange(BANDS)
    if random.random() < 0.35:
        gains *= 10 ** -np.clip((random.uniform(3, 12) - bands) * random.uniform(0.2, 0.8), 0, 6)
    if random.random() < 0.35:
        gains *= 10 ** -np.clip((bands - random.uniform(42, 63)) * random.uniform(0.1, 1), 0, 6)
    return powers * gains


def _filter(random: Random) -> np.ndarray:
    knots = random.normal(0, 0.4, 6) + np.linspace(-1, 1, 6) * random.normal(0, 0.5)
    return (10 ** np.interp(np.linspace(0, 5, BANDS), np.arange(6), knots)).astype(np.float32)


def _distorted(samples: np.ndarray, random: Random) -> np.ndarray:
    """Now and then clipped, or as coarse as a very quiet recording."""
    peak, draw = np.abs(samples).max(), random.random()
    if draw < 0.1:
        return np.clip(samples, *np.array([-peak, peak], "f4") * between(random, 0.1, 0.7))
    return np.round(samples / peak * between(random, 15, 200)) if draw < 0.2 else samples


def _samples(utterance: Utterance) -> np.ndarray:
    sound = utterance.read()
    return resample(sound.samples[0], sound.rate, RATE)
