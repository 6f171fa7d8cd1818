"""Made-up syllables, the same each time, for trying a model where there is no recording."""

import numpy as np
import scipy.signal

_FORMANTS_HZ = ((300, 800), (900, 2200), (2300, 3000))


def probes(rate: int) -> list[np.ndarray]:
    """Of different lengths, since a trace can fix the length that it was made with."""
    random, made = np.random.default_rng(0), []
    for syllables in (2, 1, 4, 7):
        parts = [x for _ in range(syllables) for x in _syllable(rate, random)]
        speech = np.pad(np.concatenate(parts), random.integers(rate // 20, rate // 5, 2))
        made.append((speech + random.normal(0, 1e-3, len(speech))).astype(np.float32))
    return made


def _syllable(rate: int, random: np.random.Generator) -> list[np.ndarray]:
    """A hiss, and then a gliding buzz through three resonances."""
    hiss = np.diff(random.normal(0, 0.01, round(random.uniform(0.03, 0.1) * rate)))
    first, last = random.uniform(100, 220, 2)
    pitch = np.linspace(first, last, round(random.uniform(0.25, 0.4) * rate))
    vowel = np.diff(np.floor(np.cumsum(pitch / rate)))
    for limits in _FORMANTS_HZ:
        pole = np.exp((-300 + 2j * np.pi * min(random.uniform(*limits), 0.45 * rate)) / rate)
        vowel = scipy.signal.lfilter([1], np.poly([pole, pole.conjugate()]).real, vowel)
    return [hiss, 0.3 * vowel * np.hanning(len(vowel)) ** 0.5 / np.abs(vowel).max()]
