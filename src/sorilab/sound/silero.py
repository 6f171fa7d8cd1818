"""Silero VAD (Silero Team, MIT licence), from the ONNX file in its authors' package."""

import functools
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from sorilab.errors import UserError
from sorilab.sound.neighbours import neighbours
from sorilab.sound.onnx_sessions import onnx_session

RATE = 16_000
HOP, OVERLAP = 512, 64
HOPS_BEFORE, HOPS_AFTER, HOPS_AVERAGED = 2, 4, 3
LOUDEST_RMS = 0.12
# It is sure of a word about this long after it has begun, and stays so as long after its end.
LAG_SECONDS = 0.04


def silero_odds(samples: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The log odds of speech at these times, in mono `samples` at `RATE`."""
    centred = (samples - samples.mean()).astype(np.float32)
    padded = np.pad(centred, (OVERLAP + HOPS_BEFORE * HOP, HOPS_AFTER * HOP))
    frames = np.lib.stride_tricks.sliding_window_view(padded, OVERLAP + HOP)[::HOP]
    # By a median, so that a click does not set the level.
    level = np.sort(neighbours(frames.std(axis=1), 5))[:, 2].max()
    state = np.zeros((1, 1, 128), np.float32)
    given = {"input": frames * np.float32(LOUDEST_RMS / max(level, 1e-6)), "h": state, "c": state}
    chances = onnx_session(weights_file()).run(None, given)[0].clip(1e-6, 1 - 1e-6)
    odds = neighbours(np.log(chances / (1 - chances)), HOPS_AVERAGED).mean(axis=1)
    middles = (np.arange(len(odds)) - HOPS_BEFORE + 0.5) * HOP / RATE
    return np.interp(seconds, middles - LAG_SECONDS, odds)


def weights_file() -> Path:
    if (path := installed_weights()) is None:
        raise UserError("Finding speech needs Silero VAD: pip install 'silero-vad>=6.3,<6.4'.")
    return path


@functools.cache
def installed_weights() -> Path | None:
    # Importing the package would import torch.
    spec = find_spec("silero_vad")
    path = Path((spec and spec.origin) or "").parent / "data" / "silero_vad_16k_sequence.onnx"
    return path if path.is_file() else None
