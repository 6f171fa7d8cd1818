"""Mixtures' likelihoods in torch, frame by frame and along the best paths."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sorilab.errors import UserError
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.models.trellis.torch_viterbi import IMPOSSIBLE, best_nodes, best_totals, dense
from sorilab.runtime.decoding.graphs import Graph
from sorilab.sound.torch_frames import constant

# Every pair of nodes has a weight in the file.
_MOST_NODES = 1000


def word_scores(
    graphs: Sequence[Graph], stay: np.ndarray | None, mixtures: Mixtures, frames: Tensor
) -> Tensor:
    """[graphs]: the total along each one's best path."""
    words = [dense(graph, stay) for graph in graphs]
    most = max(len(each[0]) for each in words)
    states, *weights = (
        constant([np.pad(x, (0, most - len(x)), constant_values=fill) for x in part])
        for part, fill in zip(zip(*words, strict=True), (0, *[IMPOSSIBLE] * 3), strict=True)
    )
    return best_totals(*weights, likelihoods(by_state(mixtures), frames)[:, states])


def path_likelihoods(
    graph: Graph,
    weights: tuple[np.ndarray | None, np.ndarray],
    voices: Sequence[Mixtures],
    frames: Tensor,
) -> tuple[Tensor, Tensor]:
    """[time, voices] along the first voice's best path; and its states, -1 if none fits."""
    if len(graph.bare.rows) > _MOST_NODES:
        raise UserError(f"its words have over {_MOST_NODES} states in all")
    states, *moves = map(constant, dense(graph, *weights))
    projections = np.stack([*map(by_state, voices)], axis=1)
    nodes, total = best_nodes(*moves, likelihoods(projections[:, 0], frames)[:, states])
    densities = constant(projections)[path := states[nodes]] @ _expanded(frames)[:, None, :, None]
    return densities[..., 0].logsumexp(dim=2), path.masked_fill(total <= IMPOSSIBLE / 2, -1)


def by_state(mixtures: Mixtures) -> np.ndarray:
    """The projection as [states, Gaussians, 2n + 1], filled up with ones that have no weight."""
    sizes, width = np.diff(mixtures.starts), 2 * mixtures.means.shape[1] + 1
    filled = np.zeros((len(sizes), sizes.max(), width), np.float32)
    filled[..., -1] = IMPOSSIBLE
    filled[np.arange(sizes.max()) < sizes[:, None]] = mixtures.projection[:, :width]
    return filled


def _expanded(frames: Tensor) -> Tensor:
    return torch.cat([frames, frames.square(), torch.ones_like(frames[:, :1])], dim=1)


def likelihoods(projections: np.ndarray, frames: Tensor) -> Tensor:
    """[time, mixtures]."""
    densities = _expanded(frames) @ constant(projections.reshape(-1, projections.shape[2]).T)
    return densities.reshape(-1, *projections.shape[:2]).logsumexp(dim=2)
