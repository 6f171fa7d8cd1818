"""Training the speaker nets, all of them side by side."""

import time
from collections.abc import Sequence

import numpy as np

from sorilab.kernels.binary_nets import LANES, compiled_sizes, train_lanes
from sorilab.kernels.simd import padded
from sorilab.models.stage import PatternRule, Stage
from sorilab.runtime.threads import map_threads, thread_count

_TARGET = 0.9
_INITIAL_WEIGHT = 0.5
# The stop rule also waits for the error to change by no more than this share in an epoch.
_SETTLED_CHANGE = 0.01


def alternating(own: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """Take from each in turn, repeating the shorter until the longer is used up.

    >>> alternating(np.array([1, 2, 3]), np.array([9])).tolist()
    [1, 9, 2, 9, 3, 9]
    """
    length = max(len(own), len(rivals))
    return np.column_stack([np.resize(own, length), np.resize(rivals, length)]).ravel()


class SpeakerNetTraining(Stage):
    """Each net sees its own `order` of the patterns every epoch, until it meets the stop rule."""

    rule: PatternRule
    metrics = ("error_energy", "nets_training")

    def __init__(
        self,
        name: str,
        patterns: np.ndarray,
        orders: Sequence[np.ndarray],
        randoms: Sequence[np.random.Generator],
        inputs: int,
        hidden: int,
        slope: float,
        learning_rate: float,
        error_goal: float,
        epochs: int,
    ) -> None:
        self.name, self.patterns, self.slope, self.epochs = name, patterns, slope, epochs
        self.order = np.concatenate(orders).astype(np.int32)
        self.bounds = np.cumsum([0, *map(len, orders)])
        self.rule = PatternRule(learning_rate, error_goal, np.full(len(orders), np.inf))
        limit = _INITIAL_WEIGHT
        drawn = [each.uniform(-limit, limit, (hidden + 1, inputs + hidden + 1)) for each in randoms]
        self.hidden_weights = padded(np.concatenate([x[:hidden, : inputs + 1] for x in drawn]))
        self.output_weights = np.array([x[hidden, : hidden + 1] for x in drawn], np.float32)
        # Nets that share a SIMD vector should have about equally many patterns, and the same
        # background patterns, which then come from memory once for them all.
        self.active = np.lexsort((self.order[self.bounds[:-1] + 1], -np.diff(self.bounds)))
        self.updates = np.zeros(len(orders), np.int64)
        self.epochs_run = np.zeros(len(orders), np.int64)
        self.seconds = 0.0
        self._energy = np.zeros(len(orders))
        # Compile now, so that the clock times only the training.
        self._train([self.active[:0]])

    def step(self, batch: int) -> None:
        started = time.perf_counter()
        workers = min(thread_count(), len(self.active))
        count = workers * -(-len(self.active) // (LANES * workers))
        groups = np.array_split(self.active, min(count, len(self.active)))
        map_threads(self._train, [groups[worker::workers] for worker in range(workers)])
        self.seconds += time.perf_counter() - started

    def end_epoch(self) -> dict[str, float]:
        before, now = self.rule.error_energy[self.active], self._energy[self.active]
        settled = np.abs(now - before) <= _SETTLED_CHANGE * now
        self.rule.error_energy[self.active] = now
        self.epochs_run[self.active] += 1
        self.active = self.active[~(settled & (now <= self.rule.error_goal))]
        self.finished = len(self.active) == 0
        return {"error_energy": float(self._energy.mean()), "nets_training": len(self.active)}

    def _train(self, groups: Sequence[np.ndarray]) -> None:
        rule = self.rule
        for nets in groups:
            train_lanes(
                self.patterns,
                self.order,
                self.bounds,
                nets,
                self.hidden_weights,
                self.output_weights,
                _TARGET,
                float(self.slope),
                float(rule.learning_rate),
                rule.adaptive,
                rule.caps,
                float(rule.omit_below),
                self._energy,
                self.updates,
                compiled_sizes(self.patterns, self.output_weights),
            )
