"""The augmentations: noise, rooms, channels, speeds, gains and masks, each drawn at random."""

import functools
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from sorilab.augmentation.augmenter import Augmentation, Chance, Mask
from sorilab.corpora import Utterance
from sorilab.data.conditions import Noise, noise_recordings
from sorilab.runtime.audio.effects import ColouredNoise, Effect, Filter, Gain, Speed
from sorilab.runtime.cache import fingerprint
from sorilab.sound.room import MICROPHONES, responses, reverberate

Share = Annotated[float, Field(ge=0, le=1)]
_FILTER_KNOTS = 7


@dataclass(frozen=True, kw_only=True)
class AddNoise(Augmentation):
    """Noise from white to brown, or stretches of the recordings at `path`."""

    snr_db: tuple[float, float] = (5, 30)
    path: str | None = None
    step: ClassVar[int] = 2

    def draw(self, random: np.random.Generator, number: int) -> Effect:
        snr_db, seed = _between(self.snr_db, random), int(random.integers(2**62))
        if not self.path:
            return ColouredNoise(snr_db, _between((0, 2), random), seed)
        recording = self._recordings[random.integers(len(self._recordings))]
        return Noise(snr_db, seed, recording, recording.audio.digest)

    def recordings(self) -> list[str]:
        return [recording.audio.digest for recording in self._recordings]

    @functools.cached_property
    def _recordings(self) -> list[Utterance]:
        return noise_recordings(self.path, "augment.noise.path") if self.path else []


@dataclass(frozen=True, kw_only=True)
class AddRoom(Augmentation):
    """One microphone of one of `rooms` simulated layouts, none of which a data module uses."""

    rooms: PositiveInt = 12
    far_share: Share = 0.5
    step: ClassVar[int] = 1

    def draw(self, random: np.random.Generator, number: int) -> Effect:
        layout = int(fingerprint("augment", int(random.integers(self.rooms))), 16)
        far = bool(random.random() < self.far_share)
        return Reverberation(layout, far, int(random.integers(MICROPHONES)))


@dataclass(frozen=True, kw_only=True)
class ChangeChannel(Augmentation):
    """A smooth random filter, and for `telephone_share` of the copies a µ-law telephone line."""

    depth_db: NonNegativeFloat = 6
    telephone_share: Share = 0.15

    def draw(self, random: np.random.Generator, number: int) -> Effect:
        gains = random.uniform(-self.depth_db, self.depth_db, _FILTER_KNOTS).round(2)
        return Filter(tuple(gains.tolist()), bool(random.random() < self.telephone_share))


@dataclass(frozen=True, kw_only=True)
class ChangeSpeed(Augmentation):
    """A speaker at another speed counts as another speaker, so the `factors` are few."""

    factors: Annotated[tuple[PositiveFloat, ...], Field(min_length=1)] = (0.9, 1.1)
    step: ClassVar[int] = 0
    changes_voice: ClassVar[bool] = True

    def draw(self, random: np.random.Generator, number: int) -> Effect:
        # In turn, so that two copies of a clip are not the same.
        return Speed(self.factors[(number - 1) % len(self.factors)])


@dataclass(frozen=True, kw_only=True)
class ChangeGain(Augmentation):
    """A louder or quieter copy."""

    db: tuple[float, float] = (-12, 6)
    step: ClassVar[int] = 4

    def draw(self, random: np.random.Generator, number: int) -> Effect:
        return Gain(_between(self.db, random))


@dataclass(frozen=True)
class Reverberation:
    layout: int
    far: bool
    microphone: int
    note: ClassVar[str] = "simulated room"

    def apply(self, samples: np.ndarray, rate: int) -> np.ndarray:
        response = responses(self.layout, rate)[int(self.far), self.microphone]
        # From the direct sound on and at the same power, so that times and levels stay.
        response = response[max(int(np.abs(response).argmax()) - rate // 1000, 0) :]
        response = response[None] / np.linalg.norm(response)
        return np.concatenate([reverberate(each, response, len(each)) for each in samples])


def _between(limits: tuple[float, float], random: np.random.Generator) -> float:
    return round(float(random.uniform(min(limits), max(limits))), 2)


# SpecAugment's masks (Park et al., 2019), sized as shares so that they suit any front-end.


@dataclass(frozen=True, kw_only=True)
class TimeMask(Mask):
    """`count` stretches, each up to `share` of the clip, are set to zero."""

    chance: Chance = 0.8
    count: PositiveInt = 2
    share: Annotated[float, Field(gt=0, lt=1)] = 0.08
    axis: ClassVar[int] = 0

    def __call__(self, frames: torch.Tensor, random: np.random.Generator) -> torch.Tensor:
        size, array = frames.shape[self.axis], frames.numpy().swapaxes(0, self.axis)
        for taken, length, place in random.random((self.count, 3)):
            width = int(length * (self.share * size + 1))
            if taken < self.chance and width < size:
                start = int(place * (size - width + 1))
                array[start : start + width] = 0
        return frames


@dataclass(frozen=True, kw_only=True)
class FrequencyMask(TimeMask):
    """`count` bands of a frame's columns, each up to `share` of them, are set to zero."""

    share: Annotated[float, Field(gt=0, lt=1)] = 0.15
    axis: ClassVar[int] = 1
