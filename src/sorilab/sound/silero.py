"""Silero VAD (Silero Team, MIT licence), from the ONNX file in its authors' package."""

import functools
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy.ndimage

from sorilab.errors import UserError
from sorilab.sound.onnx_sessions import onnx_session

RATE = 16_000
_HOP, _OVERLAP = 512, 64
_HOPS_BEFORE, _HOPS_AFTER, _HOPS_AVERAGED = 2, 4, 3
_LOUDEST_RMS = 0.12
# It is sure of a word about this long after it has begun, and stays so as long after its end.
_LAG_SECONDS = 0.04


def silero_odds(samples: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The log odds of speech at these times, in mono `samples` at `RATE`."""
    centred = (samples - samples.mean()).astype(np.float32)
    padded = np.pad(centred, (_OVERLAP + _HOPS_BEFORE * _HOP, _HOPS_AFTER * _HOP))
    frames = np.lib.stride_tricks.sliding_window_view(padded, _OVERLAP + _HOP)[::_HOP]
    # By a median, so that a click does not set the level.
    level = scipy.ndimage.median_filter(frames.std(axis=1), 5).max()
    state = np.zeros((1, 1, 128), np.float32)
    given = {"input": frames * np.float32(_LOUDEST_RMS / max(level, 1e-6)), "h": state, "c": state}
    chances = onnx_session(_weights()).run(None, given)[0].clip(1e-6, 1 - 1e-6)
    odds = scipy.ndimage.uniform_filter1d(np.log(chances / (1 - chances)), _HOPS_AVERAGED)
    middles = (np.arange(len(odds)) - _HOPS_BEFORE + 0.5) * _HOP / RATE
    return np.interp(seconds, middles - _LAG_SECONDS, odds)


@functools.cache
def _weights() -> Path:
    # Importing the package would import torch.
    spec = find_spec("silero_vad")
    path = Path((spec and spec.origin) or "").parent / "data" / "silero_vad_16k_sequence.onnx"
    if not path.is_file():
        raise UserError("Finding speech needs Silero VAD: pip install 'silero-vad>=6.3,<6.4'.")
    return path
