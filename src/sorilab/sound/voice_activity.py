"""The one detector of speech. It needs NumPy, SciPy and onnxruntime, and no torch.

Silero VAD takes babies and animals for speech, and our own net takes music for it. They seldom
err at the same moment, so their log odds are averaged.
"""

from fractions import Fraction

import numpy as np
import scipy.ndimage

from sorilab.sound import silero
from sorilab.sound.voice_net import HOP_SECONDS, band_powers, net_odds

VERSION = 1
"""Raise this whenever `find_speech` would give another span, as spans are cached."""
# Our net is the surer of the two, and with less reason.
_NET_SHARE, _MOST_NET_ODDS = 1 / 3, 10
SURE_ODDS, LIKELY_ODDS = 0.5, -1.0
# Speech this far below the loudest is somebody else's, in the background.
_BACKGROUND_DB = 30


def holds_a_voice(samples: np.ndarray, rate: int) -> bool:
    """Whether anybody speaks in mono `samples`."""
    return find_speech(samples, rate) is not None


def find_speech(samples: np.ndarray, rate: int) -> slice | None:
    """From the first word of mono `samples` to the last; None if nobody speaks."""
    odds, levels = speech_odds(samples, rate)
    if odds.max() <= SURE_ODDS:
        return None
    stretches, _ = scipy.ndimage.label(odds > LIKELY_ODDS)
    sure = np.unique(stretches[odds > SURE_ODDS])
    peaks = scipy.ndimage.maximum(levels, stretches, sure)
    foreground = sure[peaks >= peaks.max() * 10 ** (-_BACKGROUND_DB / 10)]
    frames = np.flatnonzero(np.isin(stretches, foreground))
    start, stop = (round(x * HOP_SECONDS * rate) for x in (frames[0] - 0.5, frames[-1] + 0.5))
    return slice(max(start, 0), min(stop, len(samples)))


def speech_odds(samples: np.ndarray, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Every 20 ms: the log odds of speech, and the power."""
    if rate != silero.RATE:
        # It takes a second to import.
        from scipy.signal import resample_poly

        ratio = Fraction(silero.RATE, rate).limit_denominator(500)
        samples = resample_poly(samples, ratio.numerator, ratio.denominator)
    powers = band_powers(samples, silero.RATE)
    ours = net_odds(powers).clip(-_MOST_NET_ODDS, _MOST_NET_ODDS)
    theirs = silero.silero_odds(samples, np.arange(len(powers)) * HOP_SECONDS)
    return _NET_SHARE * ours + (1 - _NET_SHARE) * theirs, powers.sum(axis=1)
