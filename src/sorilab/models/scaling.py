"""Statistics of frames: to bring features to a common scale, and to pool a clip into one vector."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from sorilab.data import Clip
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.sound.torch_frames import constant, length_of

LEAST_DEVIATION = np.float32(0.1)
SPEECH_RANGE_DB = 30
# The pauses would tell the room, and not the speaker.
VOICE_RANGE_DB = 25


@dataclass(frozen=True)
class Scale:
    """Each column, less its `centre`, is multiplied by its `factor`."""

    centre: np.ndarray
    factor: np.ndarray


def standard_scale(frames: Sequence[np.ndarray]) -> Scale:
    """Mean 0 and variance 1 in each column. A constant column is only centred."""
    # One pass, as the frames may come from disk. Sums about a frame of the data keep their digits.
    origin = next(each[0] for each in frames if len(each)).astype(np.float64)
    sums, squares, count = 0 * origin, 0 * origin, 0
    for each in frames:
        offsets, count = each - origin, count + len(each)
        sums, squares = sums + offsets.sum(axis=0), squares + np.square(offsets).sum(axis=0)
    mean = origin + sums / count
    deviation = np.sqrt(np.maximum(squares / count - np.square(sums / count), 0))
    constant = deviation <= 1e-6 * np.abs(mean) + 1e-12
    return _scale(mean, np.where(constant, 1, deviation))


def range_scale(frames: Sequence[np.ndarray]) -> Scale:
    """Each column centred, then all alike into -1 to 1, but for the rarest values."""
    centre = np.concatenate(frames).mean(axis=0)
    reach = np.quantile(np.abs(np.concatenate(frames) - centre), 0.99)
    return _scale(centre, np.array([reach or 1]))


SCALES = {"range": range_scale, "band": standard_scale}


def scaled(frames: np.ndarray, scale: Scale) -> np.ndarray:
    return (frames - scale.centre) * scale.factor


def torch_scaled(frames: torch.Tensor, scale: Scale) -> torch.Tensor:
    return (frames - constant(scale.centre)) * constant(scale.factor)


def is_loud(clip: Clip) -> np.ndarray:
    return loud_frames(clip.level)


def torch_is_loud(clip: TorchClip) -> torch.Tensor:
    """1 or 0."""
    noise = clip.level.sort().values[length_of(clip.level) // 20]
    return (clip.level >= (0.65 * noise).clamp(min=-SPEECH_RANGE_DB)).float()


def without_channel(frames: np.ndarray, loud: np.ndarray | slice) -> np.ndarray:
    """Frames of unit variance overall, normalised by the mean and deviation of their clip's speech.

    That takes off the microphone, and with it some of the voice.
    """
    return (frames - frames[loud].mean(axis=0)) / (frames[loud].std(axis=0) + LEAST_DEVIATION)


def torch_without_channel(frames: torch.Tensor, loud: torch.Tensor) -> torch.Tensor:
    centred = frames - loud[None] @ frames / loud.sum()
    deviation = (loud[None] @ centred.square() / loud.sum()).sqrt()
    return centred / (deviation + float(LEAST_DEVIATION))


def _scale(centre: np.ndarray, spread: np.ndarray) -> Scale:
    return Scale(centre.astype(np.float32), (1 / spread).astype(np.float32))


def loud_frames(level: np.ndarray) -> np.ndarray:
    """Those well above the clip's own noise, and not far below its peak, which is at 0 dB."""
    noise = np.partition(level, len(level) // 20)[len(level) // 20]
    return level >= max(0.65 * noise, -SPEECH_RANGE_DB)


def statistics(clip: Clip, range_db: float = VOICE_RANGE_DB) -> np.ndarray:
    speech = clip.frames[clip.level > -range_db]
    return np.concatenate([speech.mean(axis=0), speech.std(axis=0)])


def torch_statistics(clip: TorchClip, range_db: float = VOICE_RANGE_DB) -> torch.Tensor:
    """[1, size]."""
    loud = (clip.level > -range_db).float()[None]
    mean = loud @ clip.frames / loud.sum()
    return torch.cat([mean, (loud @ (clip.frames - mean).square() / loud.sum()).sqrt()], dim=1)
