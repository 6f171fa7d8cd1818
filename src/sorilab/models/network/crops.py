"""What a net hears in one epoch: of each clip one version, and of that a random stretch."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch.utils.data import Dataset

from sorilab.data import Clip
from sorilab.data.batches import Target
from sorilab.models.scaling import Scale, scaled
from sorilab.sound.resampling import resample

Mask = Callable[[torch.Tensor, np.random.Generator], torch.Tensor]


class Item(NamedTuple):
    """Frames or waveforms [time, features]; a student's item also has what its teacher hears."""

    frames: np.ndarray
    target: Target
    teacher_frames: np.ndarray | None = None


def by_original(items: Iterable[tuple[Clip, Item]]) -> list[list[Item]]:
    """A clip and its augmented copies are versions of one, so that copies lengthen no epoch."""
    versions = defaultdict(list)
    for clip, item in items:
        versions[id(clip.example.original or clip.example)].append(item)
    return list(versions.values())


def as_input(rows: np.ndarray, features: int, scale: Scale | None = None) -> torch.Tensor:
    """As float32. Audio with another number of channels gives every input its mean."""
    frames = torch.from_numpy(np.array(scaled(rows, scale) if scale else rows)).float()
    return (
        frames if rows.shape[1] == features else frames.mean(1, keepdim=True).expand(-1, features)
    )


def at_speed(waveforms: torch.Tensor, speed: float) -> torch.Tensor:
    """[..., samples, channels], played `speed` times as fast."""
    if speed == 1:
        return waveforms
    return torch.from_numpy(resample(waveforms.mT.numpy(), speed, 1, sharp=False)).mT


@dataclass
class Crops(Dataset[tuple[torch.Tensor, torch.Tensor]]):
    """An item depends only on the seed, the epoch and its index, so a resumed run goes on exactly.

    Waveforms, and a large corpus's frames, are read from disk as they are needed.
    """

    versions: Sequence[Sequence[Item]]
    """For each clip, the forms that it may take."""
    features: int
    seed: int
    longest: int | None = None
    fills: bool = False
    """Whether a shorter clip is repeated up to `longest`."""
    shortest: int = 1
    """A clip is padded to this with zeros."""
    scale: Scale | None = None
    speeds: Sequence[float] = (1.0,)
    """To play waveforms at."""
    classes_per_speed: int = 0
    """Each speed's labels are offset by this; 0 if speed does not make a new class."""
    masks: Sequence[Mask] = ()

    def __post_init__(self) -> None:
        self.start_epoch(0)

    def start_epoch(self, epoch: int) -> None:
        random, count = np.random.default_rng([self.seed, epoch]), len(self)
        self.epoch, self.order = epoch, random.permutation(count)
        turn = np.argsort(self.order)
        self._places = random.random(count)[turn]
        self._speeds = random.integers(len(self.speeds), size=count)[turn]
        self._draws = random.random(count)

    def __len__(self) -> int:
        return len(self.versions)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, torch.Tensor]:
        versions, speed = self.versions[index], self.speeds[self._speeds[index]]
        item = versions[int(self._draws[index] * len(versions))]
        views = [x for x in (item.frames, item.teacher_frames) if x is not None]
        length = min(map(len, views))
        needed = length if self.longest is None else int(np.ceil(self.longest * speed)) + 1
        start = int(self._places[index] * max(length - needed + 1, 1))
        span = slice(start, min(start + needed, length))
        crops = torch.stack([as_input(x[span], self.features, self.scale) for x in views])
        if self.fills and 0 < length < needed:
            crops = crops[:, torch.arange(needed) % length]
        crops = at_speed(crops, speed)[:, : self.longest]
        if crops.shape[1] < self.shortest:
            crops = torch.nn.functional.pad(crops, (0, 0, 0, self.shortest - crops.shape[1]))
        frames = crops[0]
        if self.masks:
            random = np.random.default_rng([self.seed, self.epoch, index])
            for mask in self.masks:
                frames = mask(frames, random)
        if item.teacher_frames is not None:
            return frames, crops[1]
        return frames, torch.tensor(item.target) + int(self._speeds[index]) * self.classes_per_speed


def on_each_input(frames: torch.Tensor, features: int) -> torch.Tensor:
    """A net that was trained on several microphones hears the one in each input."""
    return frames.repeat(1, features // int(frames.shape[1]))
