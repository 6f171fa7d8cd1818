"""A word's outline: its frames, averaged over a few equal shares of its loud part.

A classifier only has to tell its own words apart. How far a clip's outline is from its word's says
whether it is that word at all.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch.nn.functional import normalize

from sorilab.data import Clip
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.scaling import Scale, is_loud, torch_is_loud, torch_scaled
from sorilab.runtime.ordering import thinned
from sorilab.sound.torch_frames import constant

_SHARES, _MOST_CLIPS = 5, 100
# A frame counts in full down to the first, and not at all below the second.
_LOUD_DB, _QUIET_DB = -15, -25
_WORD_RANGE_DB = 18


@dataclass(frozen=True)
class Outlines:
    words: dict[str, np.ndarray]
    """Each [shares, size]."""
    usual: float
    """The mean likeness of the training clips."""

    @classmethod
    def of(cls, words: Mapping[str, Sequence[Clip]], scale: Scale) -> Self:
        means, likenesses = {}, []
        for word, clips in words.items():
            own = torch.stack([outline(*tensors(x), scale) for x in thinned(clips, _MOST_CLIPS)])
            means[word] = normalize(own.mean(dim=0)).numpy()
            likenesses.append(float((own * torch.from_numpy(means[word])).sum(dim=2).mean()))
        return cls(means, float(np.mean(likenesses)))

    def likeness(self, heard: torch.Tensor, names: Sequence[str]) -> torch.Tensor:
        """Of an outline to each of those words', less what is usual."""
        blank = 0 * next(iter(self.words.values()))
        known = constant(np.array([self.words.get(x, blank) for x in names]))
        return (known * heard).sum(dim=2).mean(dim=1) - self.usual


def tensors(clip: Clip) -> tuple[torch.Tensor, torch.Tensor]:
    return torch.tensor(clip.frames[:]).float(), torch.tensor(clip.level).float()


def outline(frames: torch.Tensor, level: torch.Tensor, scale: Scale) -> torch.Tensor:
    weights = ((level - _QUIET_DB) / (_LOUD_DB - _QUIET_DB)).clamp(0, 1)
    places = (weights.cumsum(0) - weights / 2) / weights.sum() * _SHARES - 0.5
    shares = (1 - (places - torch.arange(_SHARES)[:, None]).abs()).clamp(min=0) * weights + 1e-6
    return normalize(shares @ normalize(torch_scaled(frames, scale)))


def spoken_frames(clip: Clip) -> np.ndarray:
    """Those of the word alone."""
    loud = np.flatnonzero(is_loud(clip) & (clip.level > -_WORD_RANGE_DB))
    return clip.frames[max(loud[0] - 1, 0) : loud[-1] + 2]


def torch_spoken_frames(clip: TorchClip) -> torch.Tensor:
    loud = (torch_is_loud(clip) * (clip.level > -_WORD_RANGE_DB)).nonzero()[:, 0]
    return clip.frames[(loud[0] - 1).clamp(min=0) : loud[-1] + 2]
