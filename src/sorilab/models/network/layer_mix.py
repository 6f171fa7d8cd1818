"""The nets over a transformer's layers: a learnt mix of them, and a copy of its top ones."""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import nn

_CONTEXT_KERNEL, _DROPOUT = 5, 0.1


class LayerMix(nn.Module):
    """`count` layers side by side, to their weighted mean, through `net` and `context` blocks.

    Each block is a residual convolution over five steps.
    """

    def __init__(self, count: int, net: nn.Module, features: int, context: int) -> None:
        super().__init__()
        self.logits, self.net = nn.Parameter(torch.zeros(count, 1)), net
        with torch.no_grad():
            width = net.eval()(torch.zeros(2, 64, features), torch.full([2], 64)).shape[-1]
        self.blocks = nn.ModuleList(
            nn.Conv1d(width, width, _CONTEXT_KERNEL, padding=_CONTEXT_KERNEL // 2)
            for _ in range(context)
        )
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(context))
        self.dropout = nn.Dropout(_DROPOUT)

    def forward(self, frames: torch.Tensor, lengths: torch.Tensor) -> torch.Tensor:
        layers = frames.reshape(frames.shape[0], frames.shape[1], len(self.logits), -1)
        # Or the weights would hardly move at the other layers' learning rate.
        steps = self.net((layers * (4 * self.logits).softmax(0)).sum(dim=2), lengths)
        if steps.ndim == 2:
            return steps
        ends = lengths * steps.shape[1] / frames.shape[1]
        inside = (torch.arange(steps.shape[1], device=steps.device) < ends[:, None])[..., None]
        for block, norm in zip(self.blocks, self.norms, strict=True):
            steps = steps + self.dropout(block((norm(steps) * inside).mT).mT.relu())
        return steps


class TopLayers(nn.Module):
    """A trainable copy of an encoder's top layers, whose outputs go side by side to `net`."""

    def __init__(self, layers: Sequence[nn.Module], features: int, net: nn.Module) -> None:
        super().__init__()
        self.pretrained = copy.deepcopy(nn.ModuleList(layers)).requires_grad_(True)
        self.scale, self.net = nn.BatchNorm1d(features * len(layers), affine=False), net

    def forward(self, frames: torch.Tensor, lengths: torch.Tensor) -> torch.Tensor:
        if len(frames) == 1 and not self.training:
            # The exporter refuses a batch norm of steps whose width it cannot tell.
            scale: Any = self.scale
            centred = self._states(frames, None) - scale.running_mean
            return self.net(centred * (scale.running_var + scale.eps).rsqrt(), lengths)
        inside = torch.arange(frames.shape[1], device=frames.device) < lengths[:, None]
        mask = torch.where(inside, 0.0, -torch.inf)[:, None, None].expand(
            -1, 1, frames.shape[1], -1
        )
        states = self._states(frames, mask)
        # Padding must have no part in the batch's statistics.
        scaled = self.scale(states[inside])
        return self.net(scaled.new_zeros(states.shape).index_put((inside,), scaled), lengths)

    def _states(self, steps: torch.Tensor, mask: torch.Tensor | None) -> torch.Tensor:
        states = [steps]
        for layer in self.pretrained:
            found = layer(states[-1], attention_mask=mask)
            states.append(found[0] if isinstance(found, tuple) else found)
        return torch.cat(states[1:], dim=2)
