"""Samples, frames, spectra and calls of ONNX files in torch, in forms that can be traced."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from sorilab.runtime.audio.resampling import SHARP, polyphase_filters, resampling_ratio

_RADIX = 32
FILE_DOMAIN = "sorilab"


def cut(samples: torch.Tensor, width: int, hop: int) -> torch.Tensor:
    """[..., time] to [..., frames, width]."""
    if not torch.onnx.is_in_onnx_export():
        return samples.unfold(-1, width, hop)
    # onnxruntime gathers one value no faster than a run of them, so runs are gathered.
    run, time, before = math.gcd(width, hop), samples.shape[-1], samples.shape[:-1]
    runs = samples[..., : time // run * run].reshape(*before, time // run, run)
    firsts = torch.arange(0, (time - width) // run + 1, hop // run)
    places = firsts[:, None] + torch.arange(width // run)
    return runs[..., places, :].reshape(*before, firsts.shape[0], width)


def power_spectra(frames: torch.Tensor, size: int) -> torch.Tensor:
    """[..., width] to [..., size // 2 + 1]. The exporter has no FFT, so it gets the matrix."""
    if not torch.onnx.is_in_onnx_export():
        spectra = torch.fft.rfft(frames, size)
        return spectra.real.square() + spectra.imag.square()
    times, bins = np.arange(int(frames.shape[-1])), np.arange(size // 2 + 1)
    real, imaginary = (frames @ sinusoid(wave, times, bins, size) for wave in (np.cos, np.sin))
    return real.square() + imaginary.square()


def torch_band_levels(
    frames: torch.Tensor, bank: np.ndarray, size: int, power: bool
) -> torch.Tensor:
    """[..., width] and weights [bins, bands] to each band's summed powers or magnitudes."""
    if torch.onnx.is_in_onnx_export() and size % (4 * _RADIX) == 0:
        spectra, bins = _powers_in_two_steps(frames, size)
        # A bin that comes twice counts once.
        bank = bank[bins] / np.bincount(bins)[bins, None]
    else:
        spectra = power_spectra(frames, size)
    return (spectra if power else (spectra + 1e-12).sqrt()) @ constant(bank).to(frames.device)


def _powers_in_two_steps(frames: torch.Tensor, size: int) -> tuple[torch.Tensor, np.ndarray]:
    """Cooley and Tukey's split, for a fifth of the products. Returns the columns' bins too."""
    width, coarse = int(frames.shape[-1]), size // _RADIX
    runs, within, lows = -(-width // _RADIX), np.arange(_RADIX), np.arange(coarse // 2 + 1)
    bins = (lows[:, None] + coarse * within).ravel()
    first = torch.stack([sinusoid(x, lows, np.arange(runs), coarse) for x in (np.cos, np.sin)], 1)
    cosines, sines = (
        sinusoid(wave, bins, within, size).reshape(len(lows), _RADIX, _RADIX)
        for wave in (np.cos, np.sin)
    )
    second = torch.cat([torch.cat([cosines, -sines], 2), torch.cat([sines, cosines], 2)], 1)
    # Real and imaginary parts share each product, so that a long clip needs two arrays at a time.
    padded = functional.pad(frames, (0, -width % _RADIX)).reshape(-1, runs * _RADIX)
    halfway = first.reshape(-1, runs) @ padded.T.reshape(runs, -1)
    squares = (second @ halfway.reshape(len(lows), 2 * _RADIX, -1)).square()
    powers = squares.reshape(len(lows), 2, -1).sum(dim=1).reshape(len(bins), -1)
    powers = powers.T.reshape(*frames.shape[:-1], len(bins))
    return powers, np.minimum(bins, size - bins)


def sinusoid(wave: np.ufunc, rows: np.ndarray, columns: np.ndarray, size: int) -> torch.Tensor:
    """The matrix wave(2 pi row column / size). A file holds one period, to build it from."""
    places = _Unfolded.apply(constant(rows))[:, None] * constant(columns) % size
    return constant(wave(np.arange(size) * 2 * np.pi / size))[places]


class _Unfolded(torch.autograd.Function):
    """Whole numbers from 0 on, as they are. The exporter folds nothing that follows from them."""

    @staticmethod
    def forward(context: Any, numbers: torch.Tensor) -> torch.Tensor:
        return numbers.clone()

    @staticmethod
    def symbolic(graph: Any, numbers: Any) -> Any:
        return graph.op("Abs", numbers)


def constant(values: Any) -> torch.Tensor:
    values = np.ascontiguousarray(values)
    return torch.tensor(values, dtype=torch.float32 if values.dtype.kind == "f" else None)


def length_of(rows: torch.Tensor) -> torch.Tensor:
    """As a tensor on the CPU, so that a trace does not fix it."""
    if not rows.is_cpu:
        return torch.tensor(len(rows))
    return torch.ones_like(rows.reshape(rows.shape[0], -1)[:, 0], dtype=torch.long).sum()


def shifted(rows: torch.Tensor, steps: int) -> torch.Tensor:
    """In place of each row, the one `steps` later; the first and last stand in beyond the ends."""
    places = (torch.arange(rows.shape[0]) + steps).clamp(min=0)
    return rows[places.minimum(length_of(rows) - 1)]


def resampled(samples: torch.Tensor, rate: int, new_rate: int) -> torch.Tensor:
    if (ratio := resampling_ratio(rate, new_rate)) == 1:
        return samples
    (filters, step), up, down = polyphase_filters(ratio, SHARP), ratio.numerator, ratio.denominator
    reach = (filters.shape[1] - step) // 2
    padded = functional.pad(samples, (reach, reach + step))
    blocks = functional.conv1d(padded[None, None], torch.tensor(filters)[:, None], stride=step)
    return blocks[0].T.reshape(-1)[: (length_of(samples) * up + down - 1) // down]


def emphasised(frames: torch.Tensor, coefficient: float) -> torch.Tensor:
    """Each frame alone, with its first sample as its own predecessor."""
    return frames - coefficient * torch.cat([frames[..., :1], frames[..., :-1]], dim=-1)


class FileCall(torch.autograd.Function):
    """In a trace, one node that names the file. The exporter puts the file's nodes in its place.

    `run` gives the file's first output, from arrays for its inputs.
    """

    @staticmethod
    def forward(context: Any, run: Callable[..., Any], path: str, *given: torch.Tensor) -> Any:
        return torch.from_numpy(run(*(each.numpy() for each in given)))

    @staticmethod
    def symbolic(graph: Any, run: Any, path: str, *given: Any) -> Any:
        return graph.op(f"{FILE_DOMAIN}::File", *given, path_s=path)
