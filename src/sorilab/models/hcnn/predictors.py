"""One net for each word, which predicts a frame from an earlier one, and its training."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from sorilab.kernels.backprop import compiled_sizes, train_epoch
from sorilab.kernels.simd import padded, with_bias
from sorilab.kernels.trellis import forward_backward
from sorilab.models.classifier import torch_layer
from sorilab.models.stage import PatternRule, SegmentedStage, linear_decay
from sorilab.models.trellis.blocks import Block, best_paths
from sorilab.runtime.decoding.graphs import Graph, Units
from sorilab.runtime.threads import map_threads
from sorilab.sound.torch_frames import constant

# A state's own variances count as much as the pooled ones once it has this many frames.
_POOLED_FRAMES = 50
_LEAST_GAIN = 0.03


def control_codes(states: int) -> np.ndarray:
    """Table 1: neighbouring states share one of their two active inputs.

    >>> control_codes(2).astype(int).tolist()
    [[1, 1, -1], [-1, 1, 1]]
    """
    return (2 * (np.eye(states, states + 1) + np.eye(states, states + 1, 1)) - 1).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Predictors:
    """The rows that they score hold an input frame and then the frame to be predicted."""

    hidden: np.ndarray
    """[nets, hidden, frame + code + 1], padded."""
    output: np.ndarray
    """[nets, frame, hidden + 1], padded."""
    net_of: np.ndarray
    """Each state's net."""
    codes: np.ndarray
    """Each state's control code."""
    precisions: np.ndarray
    """[states, frame]: the weight of each squared error."""
    slope: float

    @classmethod
    def untrained(
        cls,
        units: Units,
        precisions: np.ndarray,
        hidden: int,
        slope: float,
        random: np.random.Generator,
    ) -> Self:
        _, first, net_of = np.unique(units.unit_of, return_index=True, return_inverse=True)
        position = np.arange(units.states) - first[net_of]
        codes, size = control_codes(position.max() + 1)[position], len(precisions)

        def layer(outputs: int, inputs: int, reach: float) -> np.ndarray:
            # Sized by the sigmoid's slope, so that units start neither flat nor saturated.
            limit = reach / (slope / 2) / np.sqrt(inputs)
            return padded(random.uniform(-limit, limit, (len(first), outputs, inputs + 1)))

        layers = layer(hidden, size + codes.shape[1], 1.0), layer(size, hidden, 0.1)
        return cls(*layers, net_of, codes, np.tile(precisions, (units.states, 1)), slope)

    @property
    def size(self) -> int:
        return self.precisions.shape[1]

    def errors(self, frames: np.ndarray, net: int, states: np.ndarray) -> np.ndarray:
        """[states, time, frame]: what the net misses under each state's code (eq. 5 and 6)."""
        gain, size, width = np.float32(self.slope / 2), self.size, self.codes.shape[1]
        first, second = gain * self.hidden[net], gain * self.output[net]
        control = self.codes[states] @ first[:, size : size + width].T + first[:, size + width]
        hidden = frames[:, :size] @ first[:, :size].T + control[:, None]
        np.tanh(hidden, out=hidden)
        predicted = hidden @ second[:, : len(first)].T
        predicted += second[:, len(first)]
        return np.subtract(frames[:, size:], np.tanh(predicted, out=predicted), out=predicted)

    def scores(self, frames: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Minus half the weighted error (eq. 10), and a Gaussian's reward for being narrow."""
        scores = np.empty((len(states), len(frames)), np.float32)
        for net in np.unique(self.net_of[states]):
            own = self.net_of[states] == net
            errors, precisions = self.errors(frames, net, states[own]), self.precisions[states[own]]
            squares = np.square(errors, out=errors)
            distances = (squares @ precisions[:, :, None].astype(np.float32))[..., 0]
            scores[own] = (np.log(precisions).sum(axis=1, keepdims=True) - distances) / 2
        return scores

    def torch_scores(self, frames: torch.Tensor) -> torch.Tensor:
        gain, size, width, scores = self.slope / 2, self.size, self.codes.shape[1], []
        for net, (first, second) in enumerate(
            zip(gain * self.hidden, gain * self.output, strict=True)
        ):
            codes, precisions = (x[self.net_of == net] for x in (self.codes, self.precisions))
            control = codes @ first[:, size : size + width].T + first[:, size + width]
            hidden = (
                frames[:, None, :size] @ constant(first[:, :size].T) + constant(control)
            ).tanh()
            errors = frames[:, None, size:] - torch_layer(second, hidden).tanh()
            distances = (errors.square() * constant(precisions)).sum(dim=2)
            scores.append((constant(np.log(precisions).sum(axis=1)) - distances) / 2)
        # Each net's states follow one another.
        return torch.cat(scores, dim=1)

    def copy(self) -> Self:
        return replace(self, hidden=padded(self.hidden), output=padded(self.output))


@dataclass(frozen=True)
class PredictorMmi:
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
        criterion: PredictorMmi | None = None,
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
            return self._train(net, *(pattern[nets == net] for pattern in patterns))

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
        self, patterns: tuple[np.ndarray, ...], criterion: PredictorMmi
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
