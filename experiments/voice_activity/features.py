"""What sorilab's own net hears: band levels below 3.8 kHz, against the loudest frame nearby.

So neither the gain nor a distant sound changes a score. `graph.py` has the same steps in torch.
"""

import functools
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter1d

from sorilab.runtime.audio.speech import HOP_SECONDS

WEIGHTS = Path(__file__).with_name("voice_net.onnx")
BANDS, FRAMES_AVERAGED = 64, 5
WINDOW_SECONDS, _BAND_HZ, _KNEE_HZ = 0.032, (60, 3800), 1400
NEARBY_FRAMES, RANGE_DB = 41, 70


def band_powers(samples: np.ndarray, rate: int) -> np.ndarray:
    """[frames, BANDS], every 20 ms. They are alike at any rate from 8 kHz up."""
    width, hop = round(WINDOW_SECONDS * rate), round(HOP_SECONDS * rate)
    centred = (samples - samples.mean()).astype(np.float32)
    padded = np.pad(centred / (np.abs(centred).max() or 1), (width // 2, width - width // 2))
    frames, bank = (
        np.lib.stride_tricks.sliding_window_view(padded, width)[::hop],
        filter_bank(width, rate),
    )
    spectra = np.fft.rfft(frames * np.hanning(width).astype(np.float32))[:, : len(bank)]
    return (spectra.real**2 + spectra.imag**2) @ bank


def relative_levels(powers: np.ndarray) -> np.ndarray:
    """What the net hears of [..., frames, BANDS]: from 0 for silence, to 2 for the loudest."""
    loudest = maximum_filter1d(powers.max(axis=-1), NEARBY_FRAMES)
    shares = powers / (loudest[..., None] + np.float32(1e-12))
    return np.log10(shares * np.float32(10 ** (RANGE_DB / 10)) + 1) * np.float32(20 / RANGE_DB)


@functools.lru_cache(maxsize=16)
def filter_bank(width: int, rate: int) -> np.ndarray:
    """Triangles [bins, BANDS] on a scale like the mel, so narrow as to show a voice's pitch."""
    limits = np.log1p(np.array(_BAND_HZ) / _KNEE_HZ)
    edges = _KNEE_HZ * np.expm1(np.linspace(limits[0], limits[1], BANDS + 2))
    hertz = np.fft.rfftfreq(width, 1 / rate)
    hertz = hertz[hertz < edges[-1]]
    triangles = [np.interp(hertz, edges[x : x + 3], (0, 1, 0)) for x in range(BANDS)]
    return np.array(triangles, np.float32).T / np.float32(width) ** 2
