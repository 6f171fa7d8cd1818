"""Online backpropagation of the predictors, on a segmentation that a callback may renew."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sorilab.kernels.backprop import compiled_sizes, train_epoch
from sorilab.kernels.rows import with_bias
from sorilab.kernels.simd import padded
from sorilab.kernels.trellis import forward_backward
from sorilab.models.hcnn.predictors import Predictors
from sorilab.models.stage import PatternRule, SegmentedStage, linear_decay
from sorilab.models.trellis.blocks import Block, best_paths
from sorilab.runtime.decoding.graphs import Graph
from sorilab.threads import map_threads

# A state's own variances count as much as the pooled ones once it has this many frames.
_POOLED_FRAMES = 50
_LEAST_GAIN = 0.03


@dataclass(frozen=True)
class MmiCriterion:
    """Discriminative training: lower each transcript's error against all that `graph` allows."""

    graph: Graph
    score_scale: float
    """Flattens the scores, so that near misses count as well as mistakes."""
    keep: float
    """How much of plain error minimisation is kept."""


class PredictorTraining(SegmentedStage):
    """Eq. 13. `paths` is the first segmentation, as each block's states."""

    rule: PatternRule
    metrics = ("error_energy",)
    rate_decay = True
    raw_weights = False
    """Otherwise the distance's weights, whatever their size, act on the rate as if of mean 1."""

    def __init__(
        self,
        name: str,
        predictors: Predictors,
        blocks: Sequence[Block],
        paths: Sequence[np.ndarray],
        learning_rate: float,
        error_goal: float,
        epochs: int,
        random: np.random.Generator,
        state_variances: bool = False,
        criterion: MmiCriterion | None = None,
    ) -> None:
        self.name, self.predictors, self.blocks, self.epochs = name, predictors, blocks, epochs
        self.paths, self.state_variances, self.criterion = list(paths), state_variances, criterion
        self.frames = np.concatenate([block.frames for block in blocks])
        self.rule = PatternRule(learning_rate, error_goal, np.full(len(predictors.hidden), np.inf))
        self.updates = 0
        self._randoms = random.spawn(len(predictors.hidden))
        self._target_variances = self.frames[:, predictors.size :].var(axis=0) + 1e-12

    def best_segmentation(self) -> list[np.ndarray]:
        """Eq. 14."""
        return best_paths(self.blocks, self.predictors, None)

    def step(self, batch: int) -> None:
        self.paths = self.segmentation or self.paths
        path = np.concatenate(self.paths)
        frames = np.flatnonzero(path >= 0)
        patterns: tuple[np.ndarray, ...] = (
            frames,
            path[frames],
            np.full(len(frames), self.criterion.keep if self.criterion else 1.0),
        )
        if self.criterion:
            patterns = self._with_rivals(patterns, self.criterion)
        nets = self.predictors.net_of[patterns[1]]

        def train(net: int) -> tuple[float, int]:
            return self._train(net, *(each[nets == net] for each in patterns))

        present = np.unique(nets)
        self._energies, updates = np.transpose(map_threads(train, present))
        self.rule.error_energy[present] = self._energies
        self.updates += int(updates.sum())

    def end_epoch(self) -> dict[str, float]:
        if self.state_variances:
            self.predictors = replace(self.predictors, precisions=self._state_precisions())
        return {"error_energy": float(self._energies.mean())}

    def _train(
        self, net: int, frames: np.ndarray, states: np.ndarray, gains: np.ndarray
    ) -> tuple[float, int]:
        nets, rule, rows = self.predictors, self.rule, self.frames[frames]
        weights = nets.precisions / (1 if self.raw_weights else nets.precisions.mean())
        decay = linear_decay(self) if self.rate_decay else 1.0
        return train_epoch(
            with_bias(np.hstack([rows[:, : nets.size], nets.codes[states]])),
            padded(rows[:, nets.size :]),
            self._randoms[net].permutation(len(rows)),
            nets.hidden[net],
            nets.output[net],
            padded(weights),
            states,
            gains * decay,
            float(weights.mean(axis=0) @ self._target_variances),
            float(nets.slope),
            float(rule.learning_rate),
            rule.adaptive,
            float(rule.caps[net]),
            float(rule.omit_below),
            compiled_sizes(nets.hidden[net], nets.output[net]),
        )

    def _with_rivals(
        self, patterns: tuple[np.ndarray, ...], criterion: MmiCriterion
    ) -> tuple[np.ndarray, ...]:
        """Add the gradient of the transcript's posterior: its occupancy less that of all."""
        everything = criterion.graph

        def gradient(block: Block) -> tuple[np.ndarray, ...]:
            scores = self.predictors.scores(block.frames, everything.states) * np.float32(
                criterion.score_scale
            )
            own = np.searchsorted(everything.states, block.graph.states)
            gains = -forward_backward(everything.trellis(None), scores, block.bounds)[1]
            gains[own] += forward_backward(block.graph.trellis(None), scores[own], block.bounds)[1]
            rows, frames = np.nonzero(np.abs(gains) > _LEAST_GAIN)
            return frames, everything.states[rows], gains[rows, frames]

        starts = np.cumsum([0, *(len(block.frames) for block in self.blocks)])
        found = zip(starts, map_threads(gradient, self.blocks), strict=False)
        added = [(start + frames, states, gains) for start, (frames, states, gains) in found]
        return tuple(np.concatenate(parts) for parts in zip(patterns, *added, strict=True))

    def _state_precisions(self) -> np.ndarray:
        nets, path = self.predictors, np.concatenate(self.paths)

        def squares(state: int) -> np.ndarray:
            errors = nets.errors(self.frames[path == state], nets.net_of[state], np.array([state]))
            return np.square(errors[0]).sum(axis=0)

        sums = np.array(map_threads(squares, range(len(nets.net_of))))
        counts = np.bincount(path[path >= 0], minlength=len(sums))[:, None]
        pooled = np.maximum(sums.sum(axis=0) / counts.sum(), 1e-6)
        return (counts + _POOLED_FRAMES) / (sums + _POOLED_FRAMES * pooled)
