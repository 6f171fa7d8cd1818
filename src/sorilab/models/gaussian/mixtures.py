"""A set of diagonal Gaussian mixtures, one for each state, on features of unit variance."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from sorilab.kernels.mixtures import expand, mix, occupied_sums, rows_of, score, weigh
from sorilab.kernels.simd import padded
from sorilab.models.trellis.decoding import IMPOSSIBLE
from sorilab.models.trellis.reestimation import Occupy
from sorilab.sound.torch_frames import constant

_SPLIT_DEVIATIONS = 0.2
# A Gaussian that got less than this keeps its place; moving it would be dividing by nothing.
_LEAST_FRAMES = 1e-3
_LEAST_WEIGHT = 1e-6
_VALUES_AT_ONCE = 2**21


def path_likelihoods(projections: np.ndarray, frames: Tensor, path: Tensor) -> Tensor:
    """[time, voices] of each frame's state, from projections [states, voices, ...]."""
    return _along(
        constant(projections), _expanded(frames), path, _frames_at_once(projections[0].size)
    )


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
    (mixtures, gaussians, width), rows = projections.shape, _expanded(frames)
    weights = constant(projections.reshape(-1, width).T)
    return _summed(weights, rows, mixtures, gaussians, _frames_at_once(mixtures * gaussians))


def _frames_at_once(values_of_a_frame: int) -> int:
    """Ten minutes' densities would take gigabytes, so an exported file loops over blocks."""
    return max(_VALUES_AT_ONCE // values_of_a_frame, 1)


@torch.jit.script_if_tracing
def _summed(weights: Tensor, rows: Tensor, mixtures: int, gaussians: int, step: int) -> Tensor:
    found = (rows[:step] @ weights).reshape(-1, mixtures, gaussians).logsumexp(2)
    for block in range(1, (rows.size(0) + step - 1) // step):
        densities = rows[block * step : (block + 1) * step] @ weights
        found = torch.cat([found, densities.reshape(-1, mixtures, gaussians).logsumexp(2)])
    return found


@torch.jit.script_if_tracing
def _along(projections: Tensor, rows: Tensor, path: Tensor, step: int) -> Tensor:
    columns = rows.unsqueeze(1).unsqueeze(3)
    found = (projections[path[:step]] @ columns[:step]).sum(3).logsumexp(2)
    for block in range(1, (rows.size(0) + step - 1) // step):
        first, stop = block * step, (block + 1) * step
        densities = projections[path[first:stop]] @ columns[first:stop]
        found = torch.cat([found, densities.sum(3).logsumexp(2)])
    return found


@dataclass(frozen=True, eq=False)
class Mixtures:
    """State s has the Gaussians from starts[s] up to starts[s + 1].

    Statistics have a row for each Gaussian: the sums of x, of x², and of 1.
    """

    means: np.ndarray
    variances: np.ndarray
    weights: np.ndarray
    starts: np.ndarray
    variance_floor: float
    counts: np.ndarray
    """The frames that each Gaussian was last estimated from."""

    @classmethod
    def flat(cls, states: int, size: int, variance_floor: float) -> Self:
        """Every state as the data's own mean and variance."""
        shape = (states, size)
        ones = np.ones(states)
        return cls(
            np.zeros(shape), np.ones(shape), ones, np.arange(states + 1), variance_floor, 0 * ones
        )

    @functools.cached_property
    def projection(self) -> np.ndarray:
        """Padded [Gaussians, 2n + 1]: times (x, x², 1), it gives their weighted log densities."""
        precisions = 1 / self.variances
        spread = np.log(2 * np.pi * self.variances) + self.means**2 * precisions
        constants = np.log(self.weights) - spread.sum(axis=1) / 2
        return padded(np.column_stack([self.means * precisions, -precisions / 2, constants]))

    @functools.cached_property
    def state_of(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def scores(self, frames: np.ndarray, states: np.ndarray) -> np.ndarray:
        rows, starts = rows_of(states, self.starts)
        return score(self.projection, rows, starts, frames, leave_shares=False)[0]

    def posteriors(
        self, expanded: np.ndarray, states: np.ndarray, occupy: Occupy
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states' Gaussians, and their occupancy [Gaussians, time]."""
        rows, starts = rows_of(states, self.starts)
        shares = self.projection[rows] @ expanded.T
        weigh(shares, starts, occupy(mix(shares, starts, leave_shares=True)))
        return rows, shares

    def torch_scores(self, frames: torch.Tensor) -> torch.Tensor:
        return likelihoods(by_state(self), frames)

    def empty_statistics(self) -> np.ndarray:
        return np.zeros((len(self.means), 2 * self.means.shape[1] + 1))

    def statistics(
        self, frames: np.ndarray, states: np.ndarray, occupy: Occupy
    ) -> tuple[np.ndarray, np.ndarray]:
        if len(states) == 1:
            rows, posteriors = self.posteriors(expanded := expand(frames), states, occupy)
            return rows, posteriors @ expanded[:, : 2 * frames.shape[1] + 1]
        # A frame is in only one or two of the states, so a dense product would mostly add zeros.
        rows, (sums,) = self.several_statistics(frames, states, lambda x: [occupy(x)])
        return rows, sums

    def several_statistics(
        self,
        frames: np.ndarray,
        states: np.ndarray,
        occupy: Callable[[np.ndarray], Sequence[np.ndarray]],
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `statistics`, for each of several occupancies of the same scores."""
        rows, starts = rows_of(states, self.starts)
        scores, shares = score(self.projection, rows, starts, frames, leave_shares=True)
        # Expanded last, so that the frames are still in the cache when they are summed.
        occupancies, expanded, width = occupy(scores), expand(frames), 2 * frames.shape[1] + 1
        sums = [occupied_sums(shares, starts, each, expanded)[:, :width] for each in occupancies]
        return rows, np.array(sums)

    def updated(self, statistics: np.ndarray) -> Self:
        """The maximum-likelihood estimate, with every variance at or above the floor."""
        counts = statistics[:, -1]
        totals = np.add.reduceat(counts, self.starts[:-1])[self.state_of]
        shares = np.maximum(counts / np.maximum(totals, _LEAST_FRAMES), _LEAST_WEIGHT)
        weights = np.where(totals > _LEAST_FRAMES, shares, self.weights)
        weights /= np.add.reduceat(weights, self.starts[:-1])[self.state_of]
        unseen = np.where(counts < _LEAST_FRAMES, 1e6, 0.0)
        return replace(
            self.adapted(statistics, unseen, variances=True), weights=weights, counts=counts
        )

    def adapted(
        self, statistics: np.ndarray, relevance: float | np.ndarray, variances: bool = False
    ) -> Self:
        """The MAP estimate, in which the present values count as `relevance` frames."""
        sums, squares = np.split(statistics[:, :-1], 2, axis=1)
        prior = np.reshape(relevance, (-1, 1))
        counts = statistics[:, -1:] + prior
        means = (sums + prior * self.means) / counts
        if not variances:
            return replace(self, means=means)
        second = (squares + prior * (self.variances + self.means**2)) / counts
        return replace(
            self, means=means, variances=np.maximum(second - means**2, self.variance_floor)
        )

    def split(self, sizes: np.ndarray) -> Self:
        """Halve the heaviest Gaussians until each state has as many as `sizes` says."""
        parents, means, weights = [], [], []
        for first, stop, size in zip(self.starts[:-1], self.starts[1:], sizes, strict=True):
            rows = list(range(first, stop))
            centres, shares = list(self.means[rows]), list(self.weights[rows])
            while len(rows) < size:
                heaviest = int(np.argmax(shares))
                # Signs that change from split to split, or two splits in a row would coincide.
                signs = np.random.default_rng(len(rows)).choice([-1, 1], self.means.shape[1])
                step = _SPLIT_DEVIATIONS * signs * np.sqrt(self.variances[rows[heaviest]])
                shares[heaviest] /= 2
                rows.append(rows[heaviest])
                shares.append(shares[heaviest])
                centres.append(centres[heaviest] + step)
                centres[heaviest] = centres[heaviest] - step
            parents.append(rows)
            means += centres
            weights += shares
        origin, starts = np.concatenate(parents), np.cumsum([0, *map(len, parents)])
        counts = self.counts[origin] * weights / self.weights[origin]
        return type(self)(
            np.array(means),
            self.variances[origin],
            np.array(weights),
            starts,
            self.variance_floor,
            counts,
        )

    def affordable(self, most: int, frames_each: float) -> np.ndarray:
        """How many Gaussians each state's data can bear, up to `most`."""
        frames = np.add.reduceat(self.counts, self.starts[:-1])
        return (
            np.minimum(frames // frames_each, most) if frames_each else np.full(len(frames), most)
        )
