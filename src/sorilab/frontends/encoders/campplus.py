"""The CAM++ speaker encoder (Wang et al., 2023), with 3D-Speaker's weights."""

import functools
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import nn

from sorilab.downloads.weights import CAMPPLUS
from sorilab.frontends.encoders.devices import frozen_on
from sorilab.frontends.encoders.encoder import (
    Encoder,
    kaldi_banks,
    one_torch_thread,
    torch_kaldi_banks,
)
from sorilab.runtime.threads import of_equal_lengths
from sorilab.sound.torch_frames import length_of

_MAPS, _GROWTH, _BOTTLENECK, _SEGMENT_STEPS, _EMBEDDING = 32, 32, 128, 100, 192
# Each dense block's layers, and their dilation.
_BLOCKS = ((12, 1), (24, 2), (16, 2))
# Clips are repeated up to a multiple of this, so that many have one length and share a batch.
LENGTH_STEP = 25
_FRAMES_PER_BATCH = 1600


# The layers of CAM++ (Wang et al., 2023, section 2), named as its published weights are.


def campplus_layers(bands: int) -> nn.Module:
    """Banks [batch, time, bands] to embeddings [batch, 192]."""
    width = _BOTTLENECK
    first = nn.Conv1d(_MAPS * (bands // 8), width, 5, stride=2, padding=2, bias=False)
    parts: dict[str, nn.Module] = {"tdnn": _named(linear=first, nonlinear=_activation(width))}
    for number, (count, dilation) in enumerate(_BLOCKS, start=1):
        layers = (_DenseLayer(width + n * _GROWTH, dilation) for n in range(count))
        parts[f"block{number}"] = _named(**{f"tdnnd{n}": x for n, x in enumerate(layers, start=1)})
        width = (grown := width + count * _GROWTH) // 2
        parts[f"transit{number}"] = _named(nonlinear=_activation(grown), linear=_mix(grown, width))
    last = _named(batchnorm=nn.BatchNorm1d(_EMBEDDING, affine=False))
    parts |= {"out_nonlinear": _activation(width), "stats": _Statistics()}
    parts["dense"] = _named(linear=_mix(2 * width, _EMBEDDING), nonlinear=last, flat=nn.Flatten())
    return _named(head=_Maps(), xvector=_named(**parts))


class _Maps(nn.Module):
    """Convolutions over time and frequency, which leave an eighth of the bands."""

    def __init__(self) -> None:
        super().__init__()
        self.conv1, self.bn1 = _convolution(1), nn.BatchNorm2d(_MAPS)
        self.layer1, self.layer2 = (nn.Sequential(_Residual(2), _Residual(1)) for _ in range(2))
        self.conv2, self.bn2 = _convolution(_MAPS, 2), nn.BatchNorm2d(_MAPS)

    def forward(self, banks: torch.Tensor) -> torch.Tensor:
        maps = self.layer2(
            self.layer1(self.bn1(self.conv1(banks.transpose(1, 2)[:, None])).relu_())
        )
        return self.bn2(self.conv2(maps)).relu_().flatten(1, 2)


class _Residual(nn.Module):
    def __init__(self, stride: int) -> None:
        super().__init__()
        self.conv1, self.bn1 = _convolution(_MAPS, stride), nn.BatchNorm2d(_MAPS)
        self.conv2, self.bn2 = _convolution(_MAPS), nn.BatchNorm2d(_MAPS)
        skip = [_convolution(_MAPS, stride, 1), nn.BatchNorm2d(_MAPS)] if stride > 1 else []
        self.shortcut = nn.Sequential(*skip)

    def forward(self, maps: torch.Tensor) -> torch.Tensor:
        inner = self.bn1(self.conv1(maps)).relu_()
        return (self.bn2(self.conv2(inner)) + self.shortcut(maps)).relu_()


class _DenseLayer(nn.Module):
    """It adds channels, each masked by the mean of the clip and of the step's own segment."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.nonlinear1, self.linear1 = _activation(width), _mix(width, _BOTTLENECK)
        self.nonlinear2 = _activation(_BOTTLENECK)
        self.cam_layer = nn.ModuleDict(
            {
                "linear_local": nn.Conv1d(
                    _BOTTLENECK, _GROWTH, 3, 1, dilation, dilation, bias=False
                ),
                "linear1": nn.Conv1d(_BOTTLENECK, _BOTTLENECK // 2, 1),
                "linear2": nn.Conv1d(_BOTTLENECK // 2, _GROWTH, 1),
            }
        )

    def forward(self, steps: torch.Tensor) -> torch.Tensor:
        local, squeeze, expand = self.cam_layer.values()
        narrow = self.nonlinear2(self.linear1(self.nonlinear1(steps)))
        segments = nn.functional.avg_pool1d(narrow, _SEGMENT_STEPS, ceil_mode=True)
        # A mask is the same throughout its segment, so it is worked out once for each.
        masks = expand(squeeze(segments + narrow.mean(dim=2, keepdim=True)).relu_()).sigmoid()
        own = masks[:, :, torch.arange(steps.shape[2], device=steps.device) // _SEGMENT_STEPS]
        return torch.cat([steps, local(narrow) * own], dim=1)


class _Statistics(nn.Module):
    def forward(self, steps: torch.Tensor) -> torch.Tensor:
        return torch.cat([steps.mean(dim=2), steps.std(dim=2)], dim=1)[..., None]


def _named(**layers: nn.Module) -> nn.Sequential:
    return nn.Sequential(OrderedDict(layers))


def _activation(width: int) -> nn.Module:
    return _named(batchnorm=nn.BatchNorm1d(width), relu=nn.ReLU(inplace=True))


def _mix(width: int, outputs: int) -> nn.Module:
    return nn.Conv1d(width, outputs, 1, bias=False)


def _convolution(maps: int, stride: int = 1, size: int = 3) -> nn.Module:
    return nn.Conv2d(maps, _MAPS, size, (stride, 1), size // 2, bias=False)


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
            banks = [_repeated(kaldi_banks(waveform)) for waveform in waveforms]
            return banks if self.banks_only else embedded(banks, self.device)

    def torch_extract(self, samples: torch.Tensor) -> torch.Tensor:
        banks = torch_repeated(torch_kaldi_banks(samples))
        return banks if self.banks_only else frozen_on(frozen_net(), banks.device)(banks[None])


def _repeated(banks: np.ndarray) -> np.ndarray:
    return banks[np.arange(-(-len(banks) // LENGTH_STEP) * LENGTH_STEP) % len(banks)]


def torch_repeated(banks: torch.Tensor) -> torch.Tensor:
    count = length_of(banks)
    places = torch.arange((count + LENGTH_STEP - 1) // LENGTH_STEP * LENGTH_STEP)  # type: ignore[call-overload]
    return banks[places % count]


@torch.inference_mode()
def embedded(banks: Sequence[np.ndarray], device: torch.device) -> list[np.ndarray]:
    """[1, 192] for each."""
    found, net = dict[int, np.ndarray](), frozen_on(frozen_net(), device)
    for batch in of_equal_lengths([*map(len, banks)], lambda length: _FRAMES_PER_BATCH // length):
        embeddings = net(torch.from_numpy(np.stack([banks[x] for x in batch])).to(device))
        found |= zip(batch, embeddings[:, None].cpu().numpy(), strict=True)
    return [found[index] for index in range(len(banks))]


@functools.cache
@torch.inference_mode(False)
def frozen_net() -> CamPlusPlusNet:
    return CamPlusPlusNet().eval().requires_grad_(False)
