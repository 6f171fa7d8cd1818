"""`model=tcresnet`: a small ResNet over time, with the bands as channels (Choi et al., 2019)."""

from itertools import pairwise
from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import nn

from sorilab.runtime.errors import UserError


class TcResNet(nn.Module):
    """A small residual network of convolutions over time.

    `widths` are the first convolution's channels, then each block's; `strides` each block's.

    `maps` are the channels of first convolutions across both time and bands, which halve the bands.
    They see a formant alike at any height, which suits `fbank` and few training speakers.

    >>> TcResNet(40, (16, 24, 32), (2, 2))(torch.zeros(3, 100, 40), torch.tensor([100, 9, 1])).shape
    torch.Size([3, 25, 32])
    """

    def __init__(
        self,
        features: int,
        widths: Annotated[tuple[PositiveInt, ...], Field(min_length=2)] = (32, 48, 64, 96),
        strides: tuple[PositiveInt, ...] = (2, 2, 1),
        kernel: PositiveInt = 9,
        dropout: Annotated[float, Field(ge=0, lt=1)] = 0.1,
        maps: tuple[PositiveInt, ...] = (),
    ) -> None:
        super().__init__()
        if len(strides) != len(widths) - 1 or kernel % 2 == 0:
            raise UserError(
                "model.net.strides needs one value for each of model.net.widths but the first, "
                "and model.net.kernel must be odd."
            )
        self.maps = nn.ModuleList(_across_bands(*each) for each in pairwise((1, *maps)))
        features = -(-features // 2 ** len(maps)) * (1, *maps)[-1]
        self.stem = _convolution(features, widths[0], 3)
        shapes = zip(pairwise(widths), strides, strict=True)
        self.blocks = nn.ModuleList(_Block(*sizes, kernel, stride) for sizes, stride in shapes)
        self.dropout = nn.Dropout(dropout)
        self.to(memory_format=torch.channels_last)

    def forward(self, frames: torch.Tensor, lengths: torch.Tensor) -> torch.Tensor:
        if self.maps:
            x = frames.mT[:, None].contiguous(memory_format=torch.channels_last)
            for layer in self.maps:
                x = _masked(layer(x).relu(), lengths)
            frames = x.transpose(1, 2).flatten(1, 2).mT
        # Time is the last of four dimensions, in channels-last memory, which CPUs convolve fastest.
        x = _masked(self.stem(frames[:, None].permute(0, 3, 1, 2)).relu(), lengths)
        for block in self.blocks:
            x, lengths = block(x, lengths)
        return self.dropout(x[:, :, 0].mT)


class _Block(nn.Module):
    def __init__(self, inputs: int, width: int, kernel: int, stride: int) -> None:
        super().__init__()
        self.stride = stride
        self.first = _convolution(inputs, width, kernel, stride)
        self.second = _convolution(width, width, kernel)
        same = inputs == width and stride == 1
        self.shortcut = nn.Identity() if same else _convolution(inputs, width, 1, stride)

    def forward(self, x: torch.Tensor, lengths: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        lengths = (lengths + self.stride - 1) // self.stride
        inner = _masked(self.first(x).relu(), lengths)
        return _masked((self.second(inner) + self.shortcut(x)).relu(), lengths), lengths


def _convolution(inputs: int, width: int, kernel: int, stride: int = 1) -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(inputs, width, (1, kernel), (1, stride), (0, kernel // 2), bias=False),
        nn.BatchNorm2d(width),
    )


def _across_bands(inputs: int, width: int) -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(inputs, width, (5, 3), (2, 1), (2, 1), bias=False), nn.BatchNorm2d(width)
    )


def _masked(x: torch.Tensor, lengths: torch.Tensor) -> torch.Tensor:
    """Zero after each clip's end, so that it looks the same in a batch as it does alone."""
    inside = torch.arange(x.shape[3], device=x.device) < lengths[:, None]
    return x if bool(inside.all()) else x * inside[:, None, None]
