"""One `Trainer.fit` of a model, and the small interfaces through which callbacks steer it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule

from sorilab.data import DataModule

_FINAL_RATE_SHARE = 0.05


@dataclass
class PatternRule:
    """How each pattern is learnt. The stage states the first three; callbacks set the rest."""

    rate: float
    """The learning rate, or with `adaptive` its upper limit."""
    error_goal: float
    error_energy: np.ndarray
    """Each net's mean e² / 2 over its last epoch; infinite before the first."""
    adaptive: bool = False
    """Learn a pattern at min(rate * tanh(e²), cap) instead of at `rate`."""
    caps: np.ndarray = field(init=False)
    omit_below: float = 0.0
    """Make no update for a pattern whose e² is less than this."""

    def __post_init__(self) -> None:
        self.caps = np.full(len(self.error_energy), np.inf)

    @property
    def learning_rate(self) -> float:
        """`rate`, by its full name."""
        return self.rate

    @learning_rate.setter
    def learning_rate(self, value: float) -> None:
        self.rate = value


class Stage:
    """A stretch of training. The model passes Lightning's hooks on to the current stage."""

    name: str
    epochs: int
    epochs_done = 0
    """Kept by the model, for schedules."""
    finished = False
    """Set to stop before `epochs`."""
    rule: PatternRule | None = None
    """Present where the stage learns pattern by pattern."""
    resumable = False
    """Whether the model's parameters and `progress` are all that it needs to go on."""
    owner: tuple[Any, Sequence[Callable[[], Callback]]] | None = None
    """Where a model hands on the stage of another: that model, and what makes its callbacks."""
    metrics: tuple[str, ...] | None = None
    """What `end_epoch` returns, if known. A callback that watches something else sits it out."""

    def logs(self, name: str) -> bool:
        """Whether it logs `metric`, or `stage/metric`."""
        stage, _, metric = name.rpartition("/")
        return stage in ("", self.name) and (self.metrics is None or metric in self.metrics)

    def module(self, model: LightningModule) -> LightningModule:
        """What `Trainer.fit` is given: the model, unless the stage trains a module of its own."""
        return model

    def loaders(self, data: DataModule) -> tuple[Any, Any]:
        """The training batches, and those to validate on or None."""
        batches = self.batches()
        # Lightning would take a list for several loaders.
        return dict(enumerate(batches)).values() if isinstance(batches, list) else batches, None

    def callbacks(self) -> list[Callback]:
        """Any that the stage itself needs."""
        return []

    def batches(self) -> Iterable[Any]:
        """By default a single step, in which a kernel does the whole epoch."""
        return range(1)

    def optimizers(self, steps: int) -> Any:
        """As `configure_optimizers`, for a model that `uses_autograd`. Others update in `step`."""
        return None

    def start_epoch(self, epoch: int) -> None:
        """Called before each epoch, counted from 0."""

    def step(self, batch: Any) -> torch.Tensor | None:
        """Learn from one batch, or return its loss if there are optimizers."""
        raise NotImplementedError

    def end_epoch(self) -> dict[str, float]:
        """Finish the epoch, and return its metrics for the learning curves."""
        raise NotImplementedError

    def progress(self) -> dict[str, Any]:
        """Plain values that must outlive a checkpoint, or come back from another process."""
        return {}

    def resume(self, progress: dict[str, Any]) -> None:
        """Take back what `progress` gave."""


class SegmentedStage(Stage):
    """A stage that can learn from a fixed assignment of frames to states."""

    segmentation: list[np.ndarray] | None = None
    """Each utterance's path. Without it, the stage does what it does with no callback."""

    warm_up_epochs = 0
    """Epochs that must pass before the weights are good enough to segment with."""

    def best_segmentation(self) -> list[np.ndarray]:
        """The paths that suit the present weights best, by Viterbi."""
        raise NotImplementedError


def linear_decay(stage: Stage) -> float:
    """The share of its first learning rate that is left in the stage's present epoch."""
    return max(1 - stage.epochs_done / stage.epochs, _FINAL_RATE_SHARE)
