"""Samples, frames and spectra in torch, in forms that can be traced to ONNX."""

from typing import Any

import numpy as np
import torch
from torch.nn import functional

from sorilab.sound.resampling import polyphase_filters, resampling_ratio


def cut(samples: torch.Tensor, width: int, hop: int) -> torch.Tensor:
    """[..., time] to [..., frames, width]."""
    if not torch.onnx.is_in_onnx_export():
        return samples.unfold(-1, width, hop)
    places = torch.arange(0, samples.shape[-1] - width + 1, hop)[:, None] + torch.arange(width)
    return samples[..., places]


def power_spectra(frames: torch.Tensor, size: int) -> torch.Tensor:
    """[..., width] to [..., size // 2 + 1]. The exporter has no FFT, so it gets the matrix."""
    if not torch.onnx.is_in_onnx_export():
        spectra = torch.fft.rfft(frames, size)
        return spectra.real.square() + spectra.imag.square()
    basis = np.fft.rfft(np.eye(int(frames.shape[-1])), size)
    real, imaginary = (torch.tensor(x, dtype=torch.float32) for x in (basis.real, basis.imag))
    return (frames @ real).square() + (frames @ imaginary).square()


def constant(values: Any) -> torch.Tensor:
    values = np.ascontiguousarray(values)
    return torch.tensor(values, dtype=torch.float32 if values.dtype.kind == "f" else None)


def length_of(rows: torch.Tensor) -> torch.Tensor:
    """As a tensor, so that the trace does not fix it."""
    return torch.ones_like(rows.reshape(rows.shape[0], -1)[:, 0], dtype=torch.long).sum()


def resampled(samples: torch.Tensor, rate: int, new_rate: int) -> torch.Tensor:
    if (ratio := resampling_ratio(rate, new_rate)) == 1:
        return samples
    (filters, step), up, down = polyphase_filters(ratio, True), ratio.numerator, ratio.denominator
    reach = (filters.shape[1] - step) // 2
    padded = functional.pad(samples, (reach, reach + step))
    blocks = functional.conv1d(padded[None, None], torch.tensor(filters)[:, None], stride=step)
    return blocks[0].T.reshape(-1)[: (length_of(samples) * up + down - 1) // down]


def emphasised(frames: torch.Tensor, coefficient: float) -> torch.Tensor:
    """Each frame alone, with its first sample as its own predecessor."""
    return frames - coefficient * torch.cat([frames[..., :1], frames[..., :-1]], dim=-1)
