"""How a recording sounds, whatever the model and the level: its spectrum in speech and pauses."""

import numpy as np

SPEECH_RANGE_DB = 30
_QUIET_SHARE = 0.2


def loud_frames(level: np.ndarray) -> np.ndarray:
    """Those well above the clip's own noise, and not far below its peak, which is at 0 dB."""
    noise = np.partition(level, len(level) // 20)[len(level) // 20]
    return level >= max(0.65 * noise, -SPEECH_RANGE_DB)


def profile_of(cepstra: np.ndarray, level: np.ndarray) -> np.ndarray:
    if not len(cepstra):
        return np.zeros(3 * cepstra.shape[1] + 1)
    speech, quiet = cepstra[loud_frames(level)], level <= np.quantile(level, _QUIET_SHARE)
    spectra = speech.mean(axis=0), cepstra[quiet].mean(axis=0), np.log(speech.std(axis=0) + 0.01)
    return np.append(np.concatenate(spectra), level[quiet].mean()).astype(float)
