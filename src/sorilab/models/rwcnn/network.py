"""RWCNN-residual. The paper's table of layers is lost to us; this follows its authors' RawNet.

Time is the last of four dimensions, in channels-last memory, which CPUs convolve fastest.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import torch
from torch import nn
from torch.nn import functional

Stem = Literal["samples", "filters"]
_STRIDE = 3
_FILTER_SECONDS, _FILTER_HOP_SECONDS = 0.025, 0.01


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
        taps, self.hop = round(_FILTER_SECONDS * rate), round(_FILTER_HOP_SECONDS * rate)
        edges = 700 * torch.expm1(
            torch.linspace(math.log1p(60 / 700), math.log1p(rate / 1400), bands + 2)
        )
        self.log_centres = nn.Parameter(edges[1:-1].log())
        self.log_widths = nn.Parameter(((edges[2:] - edges[:-2]) / 4).log())
        self.seconds: torch.Tensor
        self.register_buffer(
            "seconds", (torch.arange(taps) - (taps - 1) / 2) / rate, persistent=False
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        # Power spans too wide a range for half precision.
        with torch.autocast(x.device.type, enabled=False):
            turns = 2 * math.pi * self.seconds[:, None]
            envelope = torch.exp(-(turns * self.log_widths.exp()).square().clamp(max=60) / 2)
            envelope = (
                envelope
                * torch.hann_window(len(turns), periodic=False, device=x.device)[:, None].sqrt()
            )
            envelope, phase = envelope / envelope.sum(dim=0), turns * self.log_centres.exp()
            filters = torch.cat([envelope * phase.cos(), envelope * phase.sin()], dim=1)
            pieces = functional.pad(x[:, :, 0].float(), (0, len(turns))).unfold(
                2, len(turns), self.hop
            )
            real, imaginary = (pieces @ filters).square().mean(dim=1, keepdim=True).chunk(2, dim=3)
            return torch.log(real + imaginary + 1e-5).permute(0, 3, 1, 2)


class RawNet(nn.Module):
    """Waveforms [batch, samples, channels], of any length, to embeddings and class scores."""

    def __init__(
        self,
        channels: int,
        rate: int,
        stem: Stem,
        widths: Sequence[int],
        embedding: int,
        classes: int,
        margin: bool,
    ) -> None:
        super().__init__()
        self.channels, self.margin, self.on_samples = channels, margin, stem == "samples"
        first: list[nn.Module] = [GaborFilters(widths[0], rate), nn.BatchNorm2d(widths[0])]
        if self.on_samples:
            convolution = nn.Conv2d(
                channels, widths[0], (1, _STRIDE), stride=(1, _STRIDE), bias=False
            )
            first = [convolution, nn.BatchNorm2d(widths[0]), nn.ReLU(inplace=True)]
        pool = _STRIDE if self.on_samples else 1
        blocks = [ResidualBlock(a, b, pool) for a, b in pairwise(widths)]
        self.layers = nn.Sequential(*first, *blocks)
        self.embed = nn.Linear(widths[-1] * (1 if self.on_samples else 2), embedding)
        self.classify = nn.Linear(embedding, classes, bias=not margin)
        self.to(memory_format=torch.channels_last)

    def forward(self, waveforms: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """With `margin` the scores are cosines, and the embedding has no ReLU to confine it."""
        embeddings = self.embed(self._pooled(self.layers(_as_image(waveforms))))
        if not self.margin:
            return embeddings.relu(), self.classify(embeddings.relu())
        classes = functional.normalize(self.classify.weight)
        return embeddings, functional.normalize(embeddings) @ classes.T

    def block_statistics(self, waveforms: torch.Tensor) -> torch.Tensor:
        """What goes into each residual block and out of the last, pooled and side by side."""
        steps, pooled = _as_image(waveforms), []
        for layer in self.layers:
            if isinstance(layer, ResidualBlock):
                pooled.append(self._pooled(steps))
            steps = layer(steps)
        return torch.cat([*pooled, self._pooled(steps)], dim=1)

    def _pooled(self, steps: torch.Tensor) -> torch.Tensor:
        steps = steps[:, :, 0].float()
        if self.on_samples:
            return steps.mean(dim=2)
        return torch.cat([steps.mean(dim=2), (steps.var(dim=2, correction=0) + 1e-4).sqrt()], dim=1)


def _as_image(waveforms: torch.Tensor) -> torch.Tensor:
    return waveforms[:, None].permute(0, 3, 1, 2)
