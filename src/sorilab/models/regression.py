"""Ridge regression onto classes: the head for labels, which a few hundred clips can train."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import torch

from sorilab.data import Clip
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.model import Classes, Keep
from sorilab.models.network.neural_model import ByEmbedding
from sorilab.runtime.state import State
from sorilab.sound.torch_frames import constant


def ridge_weights(rows: np.ndarray, labels: np.ndarray, penalty: float) -> tuple[np.ndarray, ...]:
    """The weights [features, classes] and offsets [classes], with each class weighing the same.

    `labels` count from 0. The penalty is for each feature, so that it suits any number of them.
    """
    counts = np.bincount(labels)
    roots = np.sqrt(len(labels) / len(counts) / counts[labels]).astype(np.float32)[:, None]
    # A fitted intercept did worse on held-out speakers, so the mean clip scores alike for all.
    centre = rows.mean(axis=0)
    inputs, wanted = (
        (rows - centre) * roots,
        (np.eye(len(counts))[labels] - 1 / len(counts)) * roots,
    )

    def solved(gram: np.ndarray, right: np.ndarray) -> np.ndarray:
        gram = gram.astype(float)
        gram[np.diag_indices(len(gram))] += penalty * rows.shape[1]
        return scipy.linalg.solve(gram, right, overwrite_a=True, assume_a="pos").astype(np.float32)

    # The two are equal, and each solves the smaller system.
    if len(rows) < rows.shape[1]:
        weights = inputs.T @ solved(inputs @ inputs.T, wanted)
    else:
        weights = solved(inputs.T @ inputs, inputs.T @ wanted.astype(np.float32))
    return weights, 1 / len(counts) - centre @ weights


@dataclass(frozen=True)
class ByRegression(ByEmbedding):
    """A score is near 1 for a clip's own class, and near 0 for the others."""

    penalty: float

    def states(self, classes: Classes) -> dict[str, State]:
        rows = np.concatenate([self.model.embed(clips) for clips in classes.values()])
        labels = np.repeat(np.arange(len(classes)), [*map(len, classes.values())])
        weights, offsets = ridge_weights(rows, labels, self.penalty)
        found = zip(classes, weights.T, offsets.tolist(), strict=True)
        return {name: {"weights": own.copy(), "offset": offset} for name, own, offset in found}

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        return self.model.embed(clips) @ self._each("weights").T + self._each("offset")

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        weights, offsets = constant(self._each("weights")), constant(self._each("offset"))
        return (self.model.torch_embed(clip)[None] @ weights.T)[0] + offsets

    def torch_embedder(self, clip: TorchClip, keep: Keep) -> None:
        return None

    def _each(self, key: str) -> np.ndarray:
        return np.array([state[key] for state in self.model.enrolled.values()], np.float32)
