"""How a recording sounds, whatever the model and the level: its spectrum in speech and pauses."""

from collections.abc import Sequence

import numpy as np

from sorilab.data import Clip, Example
from sorilab.data.clips import make_clips
from sorilab.frontends import Mfcc
from sorilab.models.scaling import is_loud
from sorilab.sound.channels import Channel

_QUIET_SHARE = 0.2


def profiles(examples: Sequence[Example], rate: int, channel: Channel) -> np.ndarray:
    """[examples, size]."""
    return np.array([*map(_profile, make_clips(examples, Mfcc(sample_rate=rate), channel))])


def _profile(clip: Clip) -> np.ndarray:
    if not clip.length:
        return np.zeros(3 * clip.frames.shape[1] + 1)
    speech, level = clip.frames[is_loud(clip)], clip.level
    quiet = level <= np.quantile(level, _QUIET_SHARE)
    spectra = (
        speech.mean(axis=0),
        clip.frames[quiet].mean(axis=0),
        np.log(speech.std(axis=0) + 0.01),
    )
    return np.append(np.concatenate(spectra), level[quiet].mean()).astype(float)
