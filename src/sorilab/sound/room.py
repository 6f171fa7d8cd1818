"""The room of Jung et al. (2018), simulated by the image method with pyroomacoustics."""

import functools
import io
from dataclasses import dataclass

import numpy as np
import scipy.fft

from sorilab.runtime.cache import DiskCache, fingerprint

SIZE_METRES = (3.4, 5.0, 2.5)
MICROPHONES = 4
_SPACING_METRES = 0.05
_NEAR_METRES, _FAR_METRES = 0.25, 2.5
_RT60_SECONDS = (0.2, 0.5)
# Sound in a bare box dies away more slowly than Sabine's formula says, by about this factor.
_BOX_DECAY = 1.2
_ROOM_VERSION = 1


@dataclass(frozen=True)
class Layout:
    """A talker, and two rows of microphones [3, MICROPHONES] that face them; all in metres."""

    talker: np.ndarray
    near: np.ndarray
    far: np.ndarray
    rt60: float

    @classmethod
    def drawn(cls, seed: int) -> "Layout":
        random = np.random.default_rng(seed)
        talker = random.uniform((1.2, 0.6, 1.1), (2.2, 1.8, 1.7))

        def row(distance: float) -> np.ndarray:
            bearing, drop, turn = random.uniform((-0.35, 0, -0.6), (0.35, 0.25, 0.6))
            way = np.array(
                [np.sin(bearing) * np.cos(drop), np.cos(bearing) * np.cos(drop), -np.sin(drop)]
            )
            offsets = (np.arange(MICROPHONES) - (MICROPHONES - 1) / 2) * _SPACING_METRES
            return (talker + distance * way)[:, None] + np.outer(
                [np.cos(turn), np.sin(turn), 0], offsets
            )

        return cls(talker, row(_NEAR_METRES), row(_FAR_METRES), random.uniform(*_RT60_SECONDS))


@functools.lru_cache(maxsize=128)
def responses(seed: int, rate: int) -> np.ndarray:
    """Impulse responses [near and far, MICROPHONES, time] of one layout, kept on disk."""
    cache, key = DiskCache("rooms"), fingerprint(_ROOM_VERSION, seed, rate)
    with cache.lock():
        if stored := cache.read(key):
            return np.load(io.BytesIO(stored))
        simulated, buffer = _simulate(Layout.drawn(seed), rate), io.BytesIO()
        np.save(buffer, simulated)
        cache.write(key, buffer.getvalue())
    return simulated


def reverberate(samples: np.ndarray, response: np.ndarray, length: int) -> np.ndarray:
    """The first `length` samples that microphones with `response` [channels, time] pick up."""
    size = scipy.fft.next_fast_len(max(len(samples) + response.shape[1], length), real=True)
    return scipy.fft.irfft(scipy.fft.rfft(samples, size) * scipy.fft.rfft(response, size), size)[
        :, :length
    ]


def _simulate(layout: Layout, rate: int) -> np.ndarray:
    import pyroomacoustics

    absorption, order = pyroomacoustics.inverse_sabine(layout.rt60 / _BOX_DECAY, SIZE_METRES)
    walls = pyroomacoustics.Material(absorption)
    room = pyroomacoustics.ShoeBox(SIZE_METRES, fs=rate, materials=walls, max_order=order)
    room.add_source(layout.talker)
    room.add_microphone_array(np.hstack([layout.near, layout.far]))
    room.compute_rir()
    # Its interpolation filter delays every response by half its length.
    lead = pyroomacoustics.constants.get("frac_delay_length") // 2
    length = round(layout.rt60 * rate)
    cut = [np.pad(each[0], (0, length))[lead : lead + length] for each in room.rir]
    return np.array(cut, np.float32).reshape(2, MICROPHONES, length)
