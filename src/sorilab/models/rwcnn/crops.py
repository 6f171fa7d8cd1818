"""Random stretches of waveforms, read from disk as they are needed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch.utils.data import Dataset

from sorilab.sound.resampling import resample


class Lesson(NamedTuple):
    """Waveforms [samples, channels] of one moment, and its class; -1 if it has none."""

    waveforms: tuple[np.ndarray, ...]
    label: int


def with_channels(rows: np.ndarray, channels: int) -> torch.Tensor:
    """As float32. Audio with another number of channels gives every input its mean."""
    waveform = torch.tensor(rows).float()
    return (
        waveform
        if rows.shape[1] == channels
        else waveform.mean(1, keepdim=True).expand(-1, channels)
    )


def at_speed(waveforms: torch.Tensor, speed: float) -> torch.Tensor:
    """[..., samples, channels], played `speed` times as fast."""
    if speed == 1:
        return waveforms
    return torch.from_numpy(resample(waveforms.mT.numpy(), speed, 1, sharp=False)).mT


@dataclass
class Crops(Dataset[tuple[torch.Tensor, int]]):
    """Item: the same span of each of a lesson's waveforms, [waveforms, samples, channels].

    It depends only on the seed, the epoch and the index, so a resumed run goes on exactly.
    """

    lessons: Sequence[Lesson]
    samples: int
    channels: int
    speeds: Sequence[float]
    classes_per_speed: int
    """Each speed's labels are offset by this; 0 if speed does not make a new class."""
    seed: int

    def __post_init__(self) -> None:
        self.start_epoch(0)

    def start_epoch(self, epoch: int) -> None:
        random, count = np.random.default_rng([self.seed, epoch]), len(self.lessons)
        self._order, self._places = random.permutation(count), random.random(count)
        self._speeds = random.integers(len(self.speeds), size=count)

    def __len__(self) -> int:
        return len(self.lessons)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        lesson, speed = self.lessons[self._order[index]], self.speeds[self._speeds[index]]
        length = min(map(len, lesson.waveforms))
        needed = int(np.ceil(self.samples * speed)) + 1
        start = int(self._places[index] * max(length - needed + 1, 1))
        crops = torch.stack(
            [
                with_channels(x[start : min(start + needed, length)], self.channels)
                for x in lesson.waveforms
            ]
        )
        if length < needed:
            crops = crops[:, torch.arange(needed) % length]
        label = lesson.label + int(self._speeds[index]) * self.classes_per_speed
        return at_speed(crops, speed)[:, : self.samples], label
