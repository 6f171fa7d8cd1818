"""Mixtures' likelihoods in torch."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from sorilab.models.trellis.torch_viterbi import IMPOSSIBLE
from sorilab.sound.torch_frames import constant

if TYPE_CHECKING:
    from sorilab.models.gaussian.mixtures import Mixtures


def path_likelihoods(projections: np.ndarray, frames: Tensor, path: Tensor) -> Tensor:
    """[time, voices] of each frame's state, from projections [states, voices, ...]."""
    densities = constant(projections)[path] @ _expanded(frames)[:, None, :, None]
    return densities[..., 0].logsumexp(dim=2)


def by_state(mixtures: "Mixtures") -> np.ndarray:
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
