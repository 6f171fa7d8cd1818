"""One vector for a clip: the mean and the deviation of each column over its speech."""

import numpy as np
import torch

from sorilab.data import Clip
from sorilab.frontends.torch_frontend import TorchClip

# The pauses would tell the room, and not the speaker.
_SPEECH_RANGE_DB = 25


def statistics(clip: Clip) -> np.ndarray:
    speech = clip.frames[clip.level > -_SPEECH_RANGE_DB]
    return np.concatenate([speech.mean(axis=0), speech.std(axis=0)])


def torch_statistics(clip: TorchClip) -> torch.Tensor:
    """[1, size]."""
    loud = (clip.level > -_SPEECH_RANGE_DB).float()[None]
    mean = loud @ clip.frames / loud.sum()
    return torch.cat([mean, (loud @ (clip.frames - mean).square() / loud.sum()).sqrt()], dim=1)
