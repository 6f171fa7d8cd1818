"""Clips as padded tensors, for networks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import DataLoader, Dataset, Sampler

Target = int | tuple[int, ...]
"""A class's number, or the numbers of a text's words, which count from 1."""
_BATCHES_SORTED_TOGETHER, _LEAST_SAVING = 16, 0.25


class Batch(NamedTuple):
    """What a loader gives a network: padded frames, each clip's length, and the targets."""

    frames: torch.Tensor
    """[batch, time, features], with zeros after each clip's end."""
    lengths: torch.Tensor
    """[batch], in frames."""
    targets: torch.Tensor
    """[batch] classes; or for connected words [batch, words], padded with 0, which is CTC's blank.

    A student's targets are the frames that its teacher hears, or its posteriors [batch, classes].
    """


@dataclass
class ClipDataset(Dataset[tuple[torch.Tensor, torch.Tensor]]):
    """Item: one clip's frames [time, features], and its target."""

    frames: Sequence[np.ndarray]
    targets: Sequence[Target]

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, torch.Tensor]:
        return torch.tensor(self.frames[index][:]).float(), torch.tensor(self.targets[index])


@dataclass(eq=False)
class EpochSampler(Sampler[int]):
    """The order that the dataset itself drew for the epoch, so that a resumed run repeats it."""

    dataset: Any

    def set_epoch(self, epoch: int) -> None:
        self.dataset.start_epoch(epoch)

    def __len__(self) -> int:
        return len(self.dataset)

    def __iter__(self) -> Iterator[int]:
        yield from self.dataset.order.tolist()


def batches_by_length(
    mixed: np.ndarray, lengths: np.ndarray, random: np.random.Generator
) -> np.ndarray | None:
    """Random batches of indices [batches, size], dealt anew so that they need less padding.

    Each ends on its longest. Mixed batches are the better sample, so this gives None unless the
    saving is large.
    """
    pools = np.arange(mixed.size) // (_BATCHES_SORTED_TOGETHER * mixed.shape[1])
    batches = mixed.ravel()[np.lexsort((lengths[mixed.ravel()], pools))].reshape(mixed.shape)
    before, after = (lengths[each].max(axis=1).sum() for each in (mixed, batches))
    return random.permutation(batches) if after < (1 - _LEAST_SAVING) * before else None


def round_lengths(lengths: np.ndarray) -> np.ndarray:
    """Up, to four in an octave. A CPU prepares its convolutions anew for each length it meets.

    >>> round_lengths(np.array([1, 7, 9, 33, 40, 100]))
    array([  1,   7,  10,  40,  40, 112])
    """
    step = 2 ** np.maximum(np.log2(lengths).astype(int) - 2, 0)
    return -(-lengths // step) * step


def collate(items: Sequence[tuple[torch.Tensor, torch.Tensor]]) -> Batch:
    frames, targets = zip(*items, strict=True)
    return Batch(_padded(frames), torch.tensor([len(each) for each in frames]), _padded(targets))


def training_loader(dataset: Any, batch_size: int) -> DataLoader[Any]:
    size = min(batch_size, len(dataset))
    # Batch norm cannot learn from a last batch of one.
    drops = len(dataset) >= 4 * size or len(dataset) % size == 1
    sampler = EpochSampler(dataset) if hasattr(dataset, "start_epoch") else None
    return DataLoader(dataset, size, sampler is None, sampler, collate_fn=collate, drop_last=drops)


def held_out_loader(dataset: Any, batch_size: int) -> DataLoader[Any]:
    return DataLoader(dataset, batch_size, collate_fn=collate)


def _padded(tensors: Sequence[torch.Tensor]) -> torch.Tensor:
    if len({tensor.shape for tensor in tensors}) == 1:
        return torch.stack(list(tensors))
    return pad_sequence(list(tensors), batch_first=True)
