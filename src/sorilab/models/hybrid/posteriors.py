"""A net with a softmax over the states, as the trellis's emitter."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import log_softmax

from sorilab.models.classifier import torch_layer
from sorilab.sound.torch_frames import constant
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

    def torch_scores(self, frames: torch.Tensor) -> torch.Tensor:
        hidden = torch_layer(self.net["hidden"], frames).tanh()
        chances = torch_layer(self.net["output"], hidden).log_softmax(1)
        return float(_SCORE_SCALE) * (chances - constant(self.log_priors))
