"""Boosted maximum mutual information training (Povey et al., 2008), over the whole decoding graph.

Each Gaussian moves towards the frames that the transcript gives it, and away from those that any
sentence of the grammar would.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sorilab.kernels.trellis import Trellis, forward_backward
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.models.stage import Stage
from sorilab.models.trellis.blocks import Block
from sorilab.runtime.decoding.graphs import NO_WORD, Graph
from sorilab.runtime.threads import chunked, map_threads

_BLOCKS_PER_STEP = 32
# Povey's E: a Gaussian's old value counts as this many times the frames that push it away.
_INERTIA = 2.0


@dataclass(frozen=True)
class MmiCriterion:
    graph: Graph
    """Every sentence that the grammar allows."""
    log_unigram: np.ndarray
    scale: float
    """Of the acoustic scores. Frames are far from independent, so it is well below 1."""
    boost: float
    """What a path gains for each frame that it spends in a wrong state."""
    smoothing: float
    """Each Gaussian's old value counts as at least this many frames."""


class Discrimination(Stage):
    metrics = ("log_posterior",)

    def __init__(
        self,
        name: str,
        blocks: Sequence[Block],
        mixtures: Mixtures,
        stay: np.ndarray,
        criterion: MmiCriterion,
        epochs: int,
    ) -> None:
        self.name, self.blocks, self.mixtures, self.epochs = name, blocks, mixtures, epochs
        self.stay, self.criterion = stay, criterion
        self._anything = self._trellis(criterion.graph)

    def batches(self) -> list[Sequence[Block]]:
        return chunked(self.blocks, _BLOCKS_PER_STEP)

    def start_epoch(self, epoch: int) -> None:
        self._statistics = np.stack([self.mixtures.empty_statistics()] * 2)
        self._log_posterior, self._frames = 0.0, 0

    def step(self, batch: Sequence[Block]) -> None:
        for rows, sums, log_posterior, frames in map_threads(self._gather, batch):
            self._statistics[:, rows] += sums
            self._log_posterior += log_posterior
            self._frames += frames

    def end_epoch(self) -> dict[str, float]:
        towards, away = self._statistics
        self.mixtures = extended_baum_welch(self.mixtures, towards, away, self.criterion.smoothing)
        return {"log_posterior": self._log_posterior / max(self._frames, 1)}

    def _trellis(self, graph: Graph) -> Trellis:
        trellis = graph.trellis(self.stay)
        words = np.where(graph.words == NO_WORD, 0, self.criterion.log_unigram[graph.words])
        return trellis._replace(weights=trellis.weights * self.criterion.scale + words)

    def _gather(self, block: Block) -> tuple[np.ndarray, np.ndarray, float, int]:
        states, lengths, found = self.criterion.graph.states, np.diff(block.bounds), []
        own = np.searchsorted(states, block.graph.states)

        def occupancies(scores: np.ndarray) -> list[np.ndarray]:
            scores = scores * np.float32(self.criterion.scale)
            said, wanted, _ = forward_backward(
                self._trellis(block.graph), scores[own], block.bounds
            )
            scores[own] -= np.float32(self.criterion.boost) * wanted
            anything, gains, _ = forward_backward(self._anything, scores, block.bounds)
            # What the two have in common would only cancel.
            np.negative(gains, out=gains)
            gains[own] += wanted
            fits = np.isfinite(said) & np.isfinite(anything)
            gains[:, : lengths.sum()] *= np.repeat(fits, lengths)
            found.extend([float((said[fits] - anything[fits]).sum()), int(lengths[fits].sum())])
            return [np.maximum(gains, 0), np.maximum(-gains, 0)]

        rows, sums = self.mixtures.several_statistics(block.frames, states, occupancies)
        return rows, sums, found[0], int(found[1])


def extended_baum_welch(
    mixtures: Mixtures, towards: np.ndarray, away: np.ndarray, smoothing: float
) -> Mixtures:
    """New means and variances, from two sets of statistics. The weights stay."""
    difference = towards - away
    sums, squares = np.split(difference[:, :-1], 2, axis=1)
    count, means, variances = difference[:, -1:], mixtures.means, mixtures.variances
    # The least inertia that leaves a variance positive is the larger root of a quadratic.
    linear = squares - 2 * sums * means + count * (means**2 + variances)
    discriminant = np.maximum(linear**2 - 4 * variances * (squares * count - sums**2), 0)
    least = ((np.sqrt(discriminant) - linear) / (2 * variances)).max(axis=1)
    inertia = np.maximum(_INERTIA * away[:, -1], 2 * least) + smoothing
    moved = mixtures.adapted(difference, inertia, variances=True)
    return replace(mixtures, means=moved.means, variances=moved.variances)
