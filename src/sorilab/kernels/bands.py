"""Summing spectra into the bands of a filter bank."""

import numpy as np

from sorilab.kernels.compiler import kernel
from sorilab.kernels.simd import WIDTH, load, spread, total


@kernel
def band_sums(spectra: np.ndarray, bank: np.ndarray, power: bool) -> np.ndarray:
    """Complex [frames, bins] and padded weights [bands, bins] to [frames, bands].

    It sums powers, or else magnitudes. A band covers few bins, and the rest are passed over.
    """
    if not 0 <= bank.shape[1] - spectra.shape[1] < WIDTH:
        raise ValueError("The filter bank is for frames of another length.")
    spans = np.zeros((len(bank), 2), np.intp)
    for band in range(len(bank)):
        covered = np.flatnonzero(bank[band])
        if len(covered):
            spans[band] = covered[0] // WIDTH, covered[-1] // WIDTH + 1
    sums = np.empty((len(spectra), len(bank)), np.float32)
    levels = np.zeros((1, bank.shape[1]), np.float32)
    for frame in range(len(spectra)):
        for place in range(spectra.shape[1]):
            value = spectra[frame, place]
            squared = value.real * value.real + value.imag * value.imag
            levels[0, place] = squared if power else np.sqrt(squared)
        for band in range(len(bank)):
            summed = spread(0)
            for block in range(spans[band, 0], spans[band, 1]):
                summed += load(bank, band, block * WIDTH) * load(levels, 0, block * WIDTH)
            sums[frame, band] = total(summed)
    return sums
