"""CAM++'s embedding of a clip's speech, with how much there is of it, and how wide its band."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

from sorilab.downloads.weights import CAMPPLUS
from sorilab.frontends.encoders.campplus import embedded, frozen_net, torch_repeated
from sorilab.frontends.encoders.encoder import Encoder, one_torch_thread, torch_log_banks
from sorilab.sound.torch_frames import length_of

_FRAME_SECONDS, _MOST_FRAMES = 0.01, 6000
# Beside loud frames: what counts as speech, and what is embedded. CAM++ learnt with short pauses.
_SPEECH_FRAMES, _KEPT_FRAMES = 5, 25
# Of the 80 mel bands: from 200 Hz to 3.4 kHz, and from 4.5 to 7 kHz.
_TELEPHONE_BANDS, _HIGH_BANDS = slice(6, 55), slice(64, 76)
_DECIBELS = 10 / np.log(10)
# Speech is this near the loudest frames, and this far on the way to them from the quietest.
_RANGE_DB, _ABOVE_THE_NOISE = 30, 0.35
# Below this lie only empty bands and faint noise, which tell of the place and not the voice.
_FLOOR_DB = 50


@dataclass(eq=False, kw_only=True)
class Voiceprints(Encoder):
    """One frame for a clip: the embedding, the seconds of speech, and the treble in decibels."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.weights_file()

    def weights_file(self) -> Path:
        return CAMPPLUS.path()

    def encode(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        with one_torch_thread():
            heard = [_speech(torch.from_numpy(waveform)) for waveform in waveforms]
            embeddings = embedded([banks.numpy() for banks, _ in heard], self.device)
        return [np.hstack([x, y.numpy()]) for x, (_, y) in zip(embeddings, heard, strict=True)]

    def torch_extract(self, samples: torch.Tensor) -> torch.Tensor:
        banks, measures = _speech(samples)
        return torch.cat([frozen_net()(banks[None]), measures], dim=1)


def _speech(samples: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The banks without long pauses; and [1, 2], the seconds and the treble of the speech."""
    samples = samples - samples.mean()
    banks = torch_log_banks(samples / (samples.abs().max() + 1e-9))
    levels = _level(banks[:, _TELEPHONE_BANDS])
    ranked, last = levels.sort().values, length_of(levels) - 1
    # Not the very loudest, which may be a click.
    noise, top = ranked[last // 20], ranked[(last - _SPEECH_FRAMES).clamp(min=0)]
    least = torch.maximum(top - _RANGE_DB, noise + _ABOVE_THE_NOISE * (top - noise).clamp(max=90))
    loud = levels >= torch.minimum(least, top)
    speech, banks = (banks[_near(loud, each)] for each in (_SPEECH_FRAMES, _KEPT_FRAMES))
    treble = _level(speech[:, _HIGH_BANDS]).mean() - _level(speech[:, _TELEPHONE_BANDS]).mean()
    measures = torch.stack([length_of(speech).float() * _FRAME_SECONDS, treble])
    powers = banks.exp()
    banks = (powers + powers.mean(dim=1).max() * 10 ** (-_FLOOR_DB / 10)).log()
    return torch_repeated(banks - banks.mean(dim=0)), measures[None]


def _near(marked: torch.Tensor, reach: int) -> torch.Tensor:
    near = functional.max_pool1d(marked.float()[None, None], 2 * reach + 1, 1, reach)[0, 0]
    return near.nonzero()[:_MOST_FRAMES, 0]


def _level(banks: torch.Tensor) -> torch.Tensor:
    return banks.exp().sum(dim=1).log() * float(_DECIBELS)
