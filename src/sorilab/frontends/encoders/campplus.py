"""The CAM++ speaker encoder (Wang et al., 2023), with 3D-Speaker's weights."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from sorilab.frontends.encoders.campplus_layers import campplus_layers
from sorilab.frontends.encoders.encoder import (
    Encoder,
    kaldi_banks,
    one_torch_thread,
    torch_kaldi_banks,
)
from sorilab.sound.torch_frames import length_of
from sorilab.threads import chunked
from sorilab.weights.files import CAMPPLUS

# Clips are repeated up to a multiple of this, so that many have one length and share a batch.
LENGTH_STEP = 25
_FRAMES_PER_BATCH = 1600


class CamPlusPlusNet(torch.nn.Module):
    """Banks [batch, time, 80] to embeddings [batch, 192]."""

    def __init__(self, features: int = 80) -> None:
        super().__init__()
        self.encoder = campplus_layers(features)
        self.encoder.load_state_dict(torch.load(CAMPPLUS.path(), "cpu", weights_only=True))
        self.encoder.get_submodule("head").to(memory_format=torch.channels_last)

    def train(self, mode: bool = True) -> "CamPlusPlusNet":
        """Batch norm keeps its statistics, which a few clips would only spoil."""
        super().train(mode)
        for layer in self.modules():
            if isinstance(layer, torch.nn.BatchNorm1d | torch.nn.BatchNorm2d):
                layer.eval()
        return self

    def forward(self, frames: torch.Tensor, lengths: torch.Tensor | None = None) -> torch.Tensor:
        return self.encoder(frames)


@dataclass(eq=False, kw_only=True)
class CamPlusPlus(Encoder):
    """One embedding of the whole clip. With `banks_only` the net is left to be fine-tuned."""

    trim: bool = True
    banks_only: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.weights_file()
        if self.banks_only:
            self.hop_ms = 10

    def weights_file(self) -> Path:
        return CAMPPLUS.path()

    def encode(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        with one_torch_thread():
            banks = [_repeated(kaldi_banks(each)) for each in waveforms]
            return banks if self.banks_only else embedded(banks)

    def torch_extract(self, samples: torch.Tensor) -> torch.Tensor:
        banks = torch_repeated(torch_kaldi_banks(samples))
        return banks if self.banks_only else frozen_net()(banks[None])


def _repeated(banks: np.ndarray) -> np.ndarray:
    return banks[np.arange(-(-len(banks) // LENGTH_STEP) * LENGTH_STEP) % len(banks)]


def torch_repeated(banks: torch.Tensor) -> torch.Tensor:
    count = length_of(banks)
    places = torch.arange((count + LENGTH_STEP - 1) // LENGTH_STEP * LENGTH_STEP)  # type: ignore[call-overload]
    return banks[places % count]


@torch.inference_mode()
def embedded(banks: Sequence[np.ndarray]) -> list[np.ndarray]:
    """[1, 192] for each."""
    by_length = defaultdict(list)
    found: dict[int, np.ndarray] = {}
    for index, each in enumerate(banks):
        by_length[len(each)].append(index)
    for length, alike in by_length.items():
        for indices in chunked(alike, max(_FRAMES_PER_BATCH // length, 1)):
            embeddings = frozen_net()(torch.from_numpy(np.stack([banks[x] for x in indices])))
            found.update(zip(indices, embeddings[:, None].numpy(), strict=True))
    return [found[index] for index in range(len(banks))]


@functools.cache
@torch.inference_mode(False)
def frozen_net() -> CamPlusPlusNet:
    return CamPlusPlusNet().eval().requires_grad_(False)
