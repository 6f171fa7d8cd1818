"""The kernels of linear prediction in torch, in forms that can be traced to ONNX.

As there, all is in double precision. Frames are [..., width].
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

from sorilab.kernels.prediction import LARGEST_PARCOR, NOISE_FLOOR

_HALVINGS = 32


def in_double(values: Tensor) -> Tensor:
    """Apple's GPUs have no double precision, so there the CPU does these steps."""
    return (values if values.is_cuda else values.cpu()).double()


def torch_autocorrelation(frames: Tensor, order: int) -> Tensor:
    frames, width = in_double(frames), int(frames.shape[-1])
    lags = [(frames[..., : width - lag] * frames[..., lag:]).sum(-1) for lag in range(order + 1)]
    return torch.stack(lags, dim=-1)


def torch_levinson(lags: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Predictors and PARCOR coefficients, each [..., order], and the residual energy [..., 1]."""
    error = lags[..., :1] + lags[..., :1] * NOISE_FLOOR + 1e-30
    predictors: Tensor | None = None
    parcor = []
    for step in range(int(lags.shape[-1]) - 1):
        unexplained = lags[..., step + 1 : step + 2]
        if predictors is not None:
            explained = predictors * lags[..., 1 : step + 1].flip(-1)
            unexplained = unexplained - explained.sum(-1, keepdim=True)
        parcor.append(last := (unexplained / error).clamp(-LARGEST_PARCOR, LARGEST_PARCOR))
        earlier = [] if predictors is None else [predictors - last * predictors.flip(-1)]
        predictors, error = torch.cat([*earlier, last], dim=-1), error * (1 - last * last)
    assert predictors is not None
    return predictors, torch.cat(parcor, dim=-1), error


def torch_cepstra(predictors: Tensor, count: int) -> Tensor:
    taps = functional.pad(predictors, (0, max(count - int(predictors.shape[-1]), 0)))
    # Each cepstrum times its number.
    scaled = taps[..., :1]
    for number in range(2, count + 1):
        earlier = (scaled * taps[..., : number - 1].flip(-1)).sum(-1, keepdim=True)
        scaled = torch.cat([scaled, number * taps[..., number - 1 : number] + earlier], dim=-1)
    return scaled / torch.arange(1, count + 1, device=taps.device).double()


def torch_line_frequencies(parcor: Tensor) -> Tensor:
    """By the bisection of `line_frequencies`."""
    lines = torch.arange(int(parcor.shape[-1]), device=parcor.device).double()
    by_stage = torch.stack([parcor[..., x : x + 1] for x in range(len(lines))])
    cosine = _bisected(0 * parcor, by_stage, lines, _HALVINGS)
    return math.pi / 2 - torch_arcsine(cosine)


def torch_arcsine(values: Tensor) -> Tensor:
    """onnxruntime has it only in single precision, which near 1 is too coarse for a sine."""
    return 2 * (values / (1 + (1 - values * values).sqrt())).float().atan()


@torch.jit.script_if_tracing
def _bisected(cosine: Tensor, by_stage: Tensor, lines: Tensor, halvings: int) -> Tensor:
    step = torch.ones_like(cosine)
    for _ in range(halvings):
        sine = (1 - cosine * cosine).sqrt()
        real, imaginary, passes = cosine, sine, torch.zeros_like(cosine)
        for stage in range(by_stage.size(0)):
            reflection = by_stage[stage]
            square = reflection * reflection
            norm = 1 - 2 * reflection * real + square
            x, y = ((1 + square) * real - 2 * reflection) / norm, (1 - square) * imaginary / norm
            real, imaginary = x * cosine - y * sine, x * sine + y * cosine
            passes = passes + ((imaginary < 0) != (y < 0)).double()
        step = step / 2
        cosine = cosine + step * (2 * (passes > lines).double() - 1)
    return cosine
