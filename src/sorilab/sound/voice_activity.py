"""The one detector of speech. It needs NumPy and onnxruntime, and no torch.

Silero VAD takes babies and animals for speech, and our own net takes music for it. They seldom
err at the same moment, so their log odds are averaged.

`torch_voice_activity.py` has `speech_odds` in torch, and must change with it.
"""

from collections.abc import Callable

import numpy as np

from sorilab.sound import silero
from sorilab.sound.resampling import PLAIN, resample_by
from sorilab.sound.voice_net import HOP_SECONDS, band_powers, net_odds
from sorilab.terminal import log

VERSION = 1
"""Raise this whenever `find_speech` would give another span, as spans are cached."""
# Our net is the surer of the two, and with less reason.
NET_SHARE, MOST_NET_ODDS = 1 / 3, 10
SURE_ODDS, LIKELY_ODDS = 0.5, -1.0
# Speech this far below the loudest is somebody else's, in the background.
_BACKGROUND_DB = 30
Odds = tuple[np.ndarray, np.ndarray]
_SUBSTITUTES: list[Callable[[np.ndarray], Odds]] = []


def offer_substitute(detector: Callable[[np.ndarray], Odds]) -> None:
    """For an install without Silero's package, which needs torch: an exported file's copy."""
    _SUBSTITUTES[:] = [detector]


def require_a_detector(otherwise: str) -> None:
    """With neither Silero nor a substitute, warn, and go on with our own net alone."""
    if not (silero.installed_weights() or _SUBSTITUTES):
        log.warning("%s", otherwise)
        offer_substitute(_own_odds)


def holds_a_voice(samples: np.ndarray, rate: int) -> bool:
    """Whether anybody speaks in mono `samples`."""
    return find_speech(samples, rate) is not None


def may_hold_a_voice(samples: np.ndarray, rate: int) -> bool:
    return bool(speech_odds(samples, rate)[0].max() > LIKELY_ODDS)


def find_speech(samples: np.ndarray, rate: int) -> slice | None:
    """From the first word of mono `samples` to the last; None if nobody speaks."""
    odds, levels = speech_odds(samples, rate)
    if odds.max() <= SURE_ODDS:
        return None
    stretches = np.flatnonzero(np.diff(odds > LIKELY_ODDS, prepend=False, append=False))
    sure = [(x, y) for x, y in stretches.reshape(-1, 2) if odds[x:y].max() > SURE_ODDS]
    peaks = np.array([levels[x:y].max() for x, y in sure])
    spoken = np.array(sure)[peaks >= peaks.max() * 10 ** (-_BACKGROUND_DB / 10)]
    start, stop = (round((x - 0.5) * HOP_SECONDS * rate) for x in (spoken.min(), spoken.max()))
    return slice(max(start, 0), min(stop, len(samples)))


def speech_odds(samples: np.ndarray, rate: int) -> Odds:
    """Every 20 ms: the log odds of speech, and the power."""
    samples = resample_by(samples, rate, silero.RATE, PLAIN)
    if _SUBSTITUTES and not silero.installed_weights():
        return _SUBSTITUTES[0](samples)
    ours, levels = _own_odds(samples)
    theirs = silero.silero_odds(samples, np.arange(len(ours)) * HOP_SECONDS)
    return NET_SHARE * ours + (1 - NET_SHARE) * theirs, levels


def _own_odds(samples: np.ndarray) -> Odds:
    powers = band_powers(samples, silero.RATE)
    return net_odds(powers).clip(-MOST_NET_ODDS, MOST_NET_ODDS), powers.sum(axis=1)
