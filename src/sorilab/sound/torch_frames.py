"""Frames and their spectra in torch, in forms that ONNX also has."""

import numpy as np
import torch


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
