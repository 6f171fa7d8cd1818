"""A rival to the net of nuclei: syllables counted by ridge regression on Whisper's frames."""

from collections.abc import Callable, Sequence

import numpy as np
from sklearn.linear_model import RidgeCV

from sorilab.frontends import Whisper
from sorilab.runtime.audio.resampling import resample

Spoken = tuple[np.ndarray, int, int]
"""Samples, their rate, and their number of syllables."""


def whisper_counter(training: Sequence[Spoken]) -> Callable[[np.ndarray, int], int]:
    """Each frame adds its share of a syllable, so the count is linear in the frames' sum."""
    frontend = Whisper(layers=[3])

    def summed(samples: np.ndarray, rate: int) -> np.ndarray:
        (analysis,) = frontend.analyses([resample(samples[None], rate, frontend.rate)[0]])
        return np.append(frontend.finish(analysis).sum(axis=0), len(analysis))

    rows = np.array([summed(x, rate) for x, rate, _ in training])
    counts = np.array([count for *_, count in training])
    spread = (rows / rows[:, -1:]).std(axis=0) + 0.01
    ridge = RidgeCV(np.logspace(1, 6, 11), fit_intercept=False)
    ridge.fit(rows / spread, counts, sample_weight=1 / (counts + 1))
    return lambda x, rate: max(round(ridge.predict([summed(x, rate) / spread])[0]), 0)
