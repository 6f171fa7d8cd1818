"""Embedded Baum-Welch over whole transcripts, or Viterbi training when given a segmentation."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from sorilab.data.streaming import in_blocks
from sorilab.kernels.simd import add_to_rows
from sorilab.kernels.trellis import Trellis, forward_backward
from sorilab.models.stage import SegmentedStage
from sorilab.models.trellis.blocks import Block, Emitter, best_arcs, states_along
from sorilab.runtime.decoding.graphs import Graph
from sorilab.runtime.threads import chunked, map_threads

Occupy = Callable[[np.ndarray], np.ndarray]
_BLOCKS_PER_STEP, _FRAMES_AT_ONCE = 128, 2**20
_STAY_LIMITS = (0.05, 0.99)


class Densities(Emitter, Protocol):
    """Emissions that are re-estimated from sums over frames."""

    def empty_statistics(self) -> np.ndarray: ...

    def statistics(
        self, frames: np.ndarray, states: np.ndarray, occupy: Occupy
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return rows of the statistics and what to add to them.

        `occupy` turns the frames' scores into the states' occupancy.
        """

    def updated(self, statistics: np.ndarray) -> Self: ...


Estimated = TypeVar("Estimated", bound=Densities)


def path_occupancy(path: np.ndarray, states: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """1 where a frame is in a state, for a `path` of the model's states (-1 for none)."""
    occupancy, frames = np.zeros(shape, np.float32), np.flatnonzero(path >= 0)
    occupancy[np.searchsorted(states, path[frames]), frames] = 1
    return occupancy


def path_statistics(
    densities: Densities, frames: Sequence[np.ndarray], paths: Sequence[np.ndarray]
) -> np.ndarray:
    """Gather statistics with each frame wholly in the state that its path gives it."""

    def gather(
        everything: np.ndarray, path: np.ndarray, state: int
    ) -> tuple[np.ndarray, np.ndarray]:
        own, states = everything[path == state], np.array([state])
        whole = np.full(len(own), state)
        return densities.statistics(own, states, lambda x: path_occupancy(whole, states, x.shape))

    statistics = densities.empty_statistics()
    pieces = (in_blocks(each, _FRAMES_AT_ONCE) for each in (frames, paths))
    for piece, path in zip(*pieces, strict=True):
        for rows, sums in map_threads(partial(gather, piece, path), np.unique(path[path >= 0])):
            add_to_rows(statistics, rows, sums)
    return statistics


def stay_chances(paths: Sequence[np.ndarray], states: int) -> np.ndarray:
    """Each state's chance of lasting another frame, counted along paths."""
    visited = np.concatenate(paths)
    stayed = np.concatenate([path[1:][path[1:] == path[:-1]] for path in paths])
    visits, stays = (np.bincount(x[x >= 0], minlength=states) for x in (visited, stayed))
    return np.clip((stays + 1) / (visits + 2), *_STAY_LIMITS)


class Reestimation(SegmentedStage, Generic[Estimated]):
    """One epoch is one pass of expectation-maximisation. `grow` may change the model before it."""

    metrics = ("log_likelihood",)

    def __init__(
        self,
        name: str,
        blocks: Sequence[Block],
        densities: Estimated,
        stay: np.ndarray,
        epochs: int,
        grow: Callable[[Estimated, int], Estimated] | None = None,
    ) -> None:
        self.name, self.blocks, self.epochs, self.grow = name, blocks, epochs, grow
        self.densities, self.stay, self.epoch = densities, stay, 0
        self._start_epoch()

    def batches(self) -> list[Sequence[int]]:
        return chunked(range(len(self.blocks)), _BLOCKS_PER_STEP)

    def best_segmentation(self) -> list[np.ndarray]:
        return map_threads(lambda block: best_arcs(block, self.densities, self.stay), self.blocks)

    def step(self, batch: Sequence[int]) -> None:
        self._trellises: dict[int, Trellis] = {}
        for graph, bounds, rows, sums, totals, counts in map_threads(self._gather, batch):
            fitted = np.isfinite(totals)
            add_to_rows(self._statistics, rows, sums)
            self._likelihood += totals[fitted].sum()
            self._frames += np.diff(bounds)[fitted].sum()
            # Junctions are numbered -1, and so are counted in the spare last row.
            np.add.at(self._moves.reshape(-1), 2 * graph.left + graph.loops, counts)

    def end_epoch(self) -> dict[str, float]:
        metrics = {"log_likelihood": self._likelihood / max(self._frames, 1)}
        self.densities = self.densities.updated(self._statistics)
        leaves, stays = self._moves[:-1].T
        chances = np.clip(stays / np.maximum(stays + leaves, 1e-9), *_STAY_LIMITS)
        self.stay = np.where(stays + leaves > 0, chances, self.stay)
        self.epoch += 1
        if self.epoch < self.epochs:
            self._start_epoch()
        return metrics

    def _start_epoch(self) -> None:
        if self.grow:
            self.densities = self.grow(self.densities, self.epoch)
        self._statistics = self.densities.empty_statistics()
        self._moves = np.zeros((len(self.stay) + 1, 2))
        self._likelihood, self._frames = 0.0, 0

    def _gather(self, index: int) -> tuple[Any, ...]:
        block, found = self.blocks[index], []

        def occupy(scores: np.ndarray) -> np.ndarray:
            if self.segmentation is None:
                trellis = self._trellis(block.graph)
                totals, occupancy, counts = forward_backward(trellis, scores, block.bounds)
            else:
                totals, occupancy, counts = self._along(block, self.segmentation[index], scores)
            found.extend([totals, counts])
            return occupancy

        statistics = self.densities.statistics(block.frames, block.graph.states, occupy)
        return block.graph, block.bounds, *statistics, *found

    def _trellis(self, graph: Graph) -> Trellis:
        if id(graph) not in self._trellises:
            self._trellises[id(graph)] = graph.trellis(self.stay)
        return self._trellises[id(graph)]

    def _along(self, block: Block, arcs: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, ...]:
        """What `forward_backward` would return if `arcs` were the only path."""
        graph = block.graph
        path = states_along(graph, arcs)
        occupancy = path_occupancy(path, graph.states, scores.shape)
        stays = np.append(graph.loops[arcs[1:]], False) & (path >= 0)
        moves = np.log(np.where(stays, self.stay[path], 1 - self.stay[path]))
        per_frame = (occupancy * scores).sum(axis=0)[: len(arcs)] + moves
        totals = np.add.reduceat(np.where(path >= 0, per_frame, -np.inf), block.bounds[:-1])
        # Only the number of stays and departures of each state is used, so any arc can carry it.
        counts = np.zeros(len(graph.loops))
        for staying in (True, False):
            frames = np.bincount(path[(path >= 0) & (stays == staying)], minlength=len(self.stay))
            own = np.flatnonzero((graph.loops == staying) & (graph.left >= 0))
            states, first = np.unique(graph.left[own], return_index=True)
            counts[own[first]] = frames[states]
        return totals, occupancy, counts
