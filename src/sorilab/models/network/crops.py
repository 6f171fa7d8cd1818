"""What a net hears in one epoch: of each clip one version, and of that a random stretch."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch.utils.data import Dataset

from sorilab.data import Clip
from sorilab.data.batches import Target, batches_by_length, round_lengths
from sorilab.models.scaling import Scale, scaled
from sorilab.runtime.audio.resampling import resample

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
    sorted_batch_size: int = 0
    """The loader's batch size, if clips of like length are to share a batch."""

    def __post_init__(self) -> None:
        self.start_epoch(0)

    def start_epoch(self, epoch: int) -> None:
        random, count = np.random.default_rng([self.seed, epoch]), len(self)
        self.epoch, self.order = epoch, random.permutation(count)
        turn = np.argsort(self.order)
        self._places = random.random(count)[turn]
        self._speeds = random.integers(len(self.speeds), size=count)[turn]
        self._draws = random.random(count)
        self._padded_to = np.full(count, self.shortest)
        if 0 < self.sorted_batch_size < count:
            self._batch_by_length(self.sorted_batch_size, random)

    def _batch_by_length(self, size: int, random: np.random.Generator) -> None:
        lengths = np.array([len(self._drawn(index).frames) for index in range(len(self))])
        lengths = np.maximum(lengths.clip(0, self.longest), self.shortest)
        # What is left over stays, so that a loader drops no length oftener than another.
        mixed = self.order[: len(self) // size * size].reshape(-1, size)
        if (batches := batches_by_length(mixed, lengths, random)) is not None:
            self.order[: batches.size] = batches.ravel()
            # A net may rely on some clip filling its batch, so the clip itself is lengthened.
            longest = batches[:, -1]
            rounded = round_lengths(lengths[longest]).clip(0, self.longest)
            self._padded_to[longest] = np.maximum(rounded, self.shortest)

    def _drawn(self, index: int) -> Item:
        versions = self.versions[index]
        return versions[int(self._draws[index] * len(versions))]

    def __len__(self) -> int:
        return len(self.versions)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, torch.Tensor]:
        item, speed = self._drawn(index), self.speeds[self._speeds[index]]
        views = [x for x in (item.frames, item.teacher_frames) if x is not None]
        length = min(map(len, views))
        needed = length if self.longest is None else int(np.ceil(self.longest * speed)) + 1
        start = int(self._places[index] * max(length - needed + 1, 1))
        span = slice(start, min(start + needed, length))
        crops = torch.stack([as_input(view[span], self.features, self.scale) for view in views])
        if self.fills and 0 < length < needed:
            crops = crops[:, torch.arange(needed) % length]
        crops = at_speed(crops, speed)[:, : self.longest]
        if (missing := int(self._padded_to[index]) - crops.shape[1]) > 0:
            crops = torch.nn.functional.pad(crops, (0, 0, 0, missing))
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
