"""A net with a softmax over the states, as the trellis's emitter."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from sorilab.state import State

# Posteriors differ less than Gaussians' likelihoods, for which the decoder's weights are spaced.
_SCORE_SCALE = np.float32(3)


@dataclass(frozen=True, eq=False)
class Posteriors:
    """A state's posterior over its prior is its likelihood, up to a factor that all share."""

    net: State
    log_priors: np.ndarray

    def scores(self, frames: np.ndarray, states: np.ndarray) -> np.ndarray:
        first, second = self.net["hidden"], self.net["output"]
        hidden = np.tanh(frames @ first[:, : frames.shape[1]].T + first[:, frames.shape[1]])
        logits = second[:, : len(first)] @ hidden.T + second[:, len(first), None]
        return _SCORE_SCALE * (log_softmax(logits, axis=0)[states] - self.log_priors[states, None])
