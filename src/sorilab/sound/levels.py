"""What a recording's levels show: clipping, and loud ends."""

from typing import NamedTuple

import numpy as np

from sorilab.runtime.audio.reading import Sound

_FRAME_SECONDS, _SPEECH_RANGE_DB = 0.02, 25
CLIPPED_SHARE = 0.02


class Levels(NamedTuple):
    clipped: float
    """The share of the speech's samples that lie flat at an extreme."""
    edge_db: float
    """The louder end's level, below the peak's."""


def loudest_channel(sound: Sound) -> np.ndarray:
    return sound.samples[sound.samples.std(axis=1).argmax()]


def levels_of(samples: np.ndarray, rate: int) -> Levels:
    width = min(round(_FRAME_SECONDS * rate), len(samples))
    frames = np.lib.stride_tricks.sliding_window_view(samples, width)
    powers = np.append(frames[::width].var(axis=1), frames[-1].var()) + 1e-20
    levels = 10 * np.log10(powers / powers.max())
    extreme = (samples >= 0.995 * samples.max()) | (samples <= 0.995 * samples.min())
    flat = np.count_nonzero(extreme[1:] & extreme[:-1])
    share = flat / (width * np.count_nonzero(levels > -_SPEECH_RANGE_DB))
    return Levels(float(share), float(levels[[0, -1]].max()))
