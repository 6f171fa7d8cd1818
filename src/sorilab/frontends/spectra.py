"""Triangular filter banks and the cosine transform, by HTK's definitions."""

import functools

import numpy as np
import torch

from sorilab.kernels.bands import band_levels
from sorilab.kernels.simd import padded
from sorilab.runtime.errors import UserError
from sorilab.sound.torch_frames import torch_band_levels

# Samples are analysed at the scale of 16-bit integers, as in HTK and Kaldi, so that a floor of 1
# under a logarithm lies below anything audible.
SAMPLE_SCALE = 32768.0
DECIBELS_PER_NAT = 10 / np.log(10)
ENERGY_RANGE_DB = 50


def through_bank(frames: np.ndarray, bank: np.ndarray, power: bool = True) -> np.ndarray:
    """[count, fft_size] to each band's power, or its summed magnitudes: [count, bands]."""
    return band_levels(frames, bank, power)


def torch_through_bank(
    frames: torch.Tensor, bank: np.ndarray, size: int, power: bool = True
) -> torch.Tensor:
    return torch_band_levels(frames, bank.T[: size // 2 + 1], size, power)


def mel(hertz: np.ndarray | float) -> np.ndarray:
    return 1127 * np.log1p(np.asarray(hertz) / 700)


def mel_centres(bands: int, low_hz: float, high_hz: float) -> np.ndarray:
    """The centre of each band, in hertz."""
    return 700 * np.expm1(np.linspace(mel(low_hz), mel(high_hz), bands + 2)[1:-1] / 1127)


@functools.cache
def filter_bank(
    rate: float, fft_size: int, bands: int, low_hz: float, high_hz: float, scale: str = "mel"
) -> np.ndarray:
    """Padded weights [bands, bins] of triangles spaced evenly on the `mel` or `linear` scale."""
    if not low_hz < high_hz:
        raise UserError(f"The filter bank's limits, {low_hz:g} and {high_hz:g} Hz, leave no band.")
    warp = mel if scale == "mel" else np.asarray
    bins = np.arange(fft_size // 2 + 1)
    edges = np.linspace(warp(low_hz), warp(high_hz), bands + 2)
    distance = np.abs(warp(bins * rate / fft_size)[:, None] - edges[1:-1]) / (edges[1] - edges[0])
    # HTK leaves out the bin nearest to each limit.
    first = int(low_hz * fft_size / rate + 1.5)
    last = min(int(high_hz * fft_size / rate + 0.5), fft_size // 2) - 1
    inside = (bins >= first) & (bins <= last)
    return padded(np.maximum(1 - distance, 0).T * inside)


@functools.cache
def cosine_transform(bands: int, order: int, c0: bool) -> np.ndarray:
    """Weights [bands, order (+ 1)] that give cepstra 1 to `order`, and then c0."""
    quefrencies = [*range(1, order + 1), *([0] if c0 else [])]
    angles = np.pi / bands * np.outer(np.arange(bands) + 0.5, quefrencies)
    return (np.sqrt(2 / bands) * np.cos(angles)).astype(np.float32)


def lifter_weights(quefrencies: np.ndarray, lifter: float) -> np.ndarray:
    """Park et al., eq. 6."""
    return 1 + lifter / 2 * np.sin(np.pi * quefrencies / lifter)


def floored_log(energies: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(energies, 1))


def level_db(analysis: np.ndarray) -> np.ndarray:
    """From the last column's log energy: each frame's decibels, with the loudest at 0."""
    energy = analysis[:, -1]
    return (energy - energy.max(initial=0)) * np.float32(DECIBELS_PER_NAT)
