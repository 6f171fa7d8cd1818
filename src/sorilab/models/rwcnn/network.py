"""RWCNN-residual. The paper's table of layers is lost to us; this follows its authors' RawNet.

Time is the last of four dimensions, in channels-last memory, which CPUs convolve fastest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import torch
from torch import nn
from torch.nn import functional

from sorilab.models.network.heads import ClassHead, HeadedNet, StatisticsPooling
from sorilab.sound.torch_frames import cut

Stem = Literal["samples", "filters", "frames"]
_STRIDE = 3
_FILTER_SECONDS, _FILTER_HOP_SECONDS = 0.025, 0.01


@dataclass(frozen=True)
class RwcnnShape:
    channels: int
    rate: int
    stem: Stem
    widths: list[int]
    embedding: int
    classes: int
    margin: bool


class ResidualBlock(nn.Module):
    """Two convolutions with batch norm and a shortcut, then the maximum of every `pool` steps."""

    def __init__(self, inputs: int, width: int, pool: int) -> None:
        super().__init__()
        self.body = nn.Sequential(
            nn.Conv2d(inputs, width, (1, 3), padding=(0, 1), bias=False),
            nn.BatchNorm2d(width),
            nn.ReLU(inplace=True),
            nn.Conv2d(width, width, (1, 3), padding=(0, 1), bias=False),
            nn.BatchNorm2d(width),
        )
        self.shortcut = (
            nn.Identity() if inputs == width else nn.Conv2d(inputs, width, 1, bias=False)
        )
        self.pool = nn.MaxPool2d((1, pool), ceil_mode=True) if pool > 1 else nn.Identity()

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.pool(self.body(x).add_(self.shortcut(x))).relu()


class GaborFilters(nn.Module):
    """A first convolution of band-pass filters with learnt centres and widths, then log power."""

    def __init__(self, bands: int, rate: int) -> None:
        super().__init__()
        self.taps, self.hop = round(_FILTER_SECONDS * rate), round(_FILTER_HOP_SECONDS * rate)
        self.rate = rate
        edges = 700 * torch.expm1(
            torch.linspace(math.log1p(60 / 700), math.log1p(rate / 1400), bands + 2)
        )
        self.log_centres = nn.Parameter(edges[1:-1].log())
        self.log_widths = nn.Parameter(((edges[2:] - edges[:-2]) / 4).log())

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        # Power spans too wide a range for half precision.
        with torch.autocast(x.device.type, enabled=False):
            taps = torch.arange(self.taps, dtype=torch.float32, device=x.device)
            turns = 2 * math.pi * ((taps - (self.taps - 1) / 2) / self.rate)[:, None]
            widths, centres = self.log_widths.float().exp(), self.log_centres.float().exp()
            window = torch.hann_window(self.taps, False, dtype=torch.float32, device=x.device)
            envelope = torch.exp(-(turns * widths).square().clamp(max=60) / 2)
            envelope = envelope * window[:, None].sqrt()
            envelope, phase = envelope / envelope.sum(dim=0), turns * centres
            filters = torch.cat([envelope * phase.cos(), envelope * phase.sin()], dim=1)
            padded = functional.pad(x[:, :, 0].float(), (0, self.taps))
            pieces = cut(padded, self.taps, self.hop)
            real, imaginary = (pieces @ filters).square().mean(dim=1, keepdim=True).chunk(2, dim=3)
            return torch.log(real + imaginary + 1e-5).permute(0, 3, 1, 2).to(self.log_widths.dtype)


class RawNet(nn.Module):
    """Waveforms or frames [batch, time, channels], of any length, to [batch, time', width]."""

    def __init__(self, features: int, rate: int, stem: Stem, widths: Sequence[int]) -> None:
        super().__init__()
        width = widths[0]
        first: list[nn.Module]
        if stem == "filters":
            first = [GaborFilters(width, rate), nn.BatchNorm2d(width)]
        elif stem == "samples":
            convolution = nn.Conv2d(features, width, (1, _STRIDE), stride=(1, _STRIDE), bias=False)
            first = [convolution, nn.BatchNorm2d(width), nn.ReLU(inplace=True)]
        else:
            convolution = nn.Conv2d(features, width, (1, 3), padding=(0, 1), bias=False)
            first = [nn.BatchNorm2d(features), convolution, nn.BatchNorm2d(width)]
        pool = _STRIDE if stem == "samples" else 1
        blocks = [ResidualBlock(a, b, pool) for a, b in pairwise(widths)]
        self.layers = nn.Sequential(*first, *blocks)
        self.to(memory_format=torch.channels_last)

    def forward(self, frames: torch.Tensor, lengths: torch.Tensor) -> torch.Tensor:
        """Its crops all have one length, so nothing needs masking."""
        return _as_steps(self.layers(_as_image(frames)))


def headed_raw_net(shape: RwcnnShape) -> HeadedNet:
    net = RawNet(shape.channels, shape.rate, shape.stem, shape.widths)
    pooling = StatisticsPooling("mean" if shape.stem == "samples" else "mean_std")
    return HeadedNet(
        net, ClassHead(shape.widths[-1], pooling, shape.embedding, shape.classes, shape.margin)
    )


def block_statistics(network: Any, frames: torch.Tensor) -> torch.Tensor:
    """What goes into each residual block and out of the last, pooled and side by side."""
    x, heard = _as_image(frames), []
    for layer in network.net.layers:
        if isinstance(layer, ResidualBlock):
            heard.append(_as_steps(x))
        x = layer(x)
    pooling = network.head.pooling
    return torch.cat(
        [pooling(each, torch.tensor([each.shape[1]])) for each in (*heard, _as_steps(x))],
        dim=1,
    )


def _as_image(frames: torch.Tensor) -> torch.Tensor:
    return frames[:, None].permute(0, 3, 1, 2)


def _as_steps(image: torch.Tensor) -> torch.Tensor:
    return image[:, :, 0].mT
