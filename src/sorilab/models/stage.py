"""One `Trainer.fit` of a model: how callbacks steer it, and how Lightning's hooks reach it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import torch
from lightning import Callback, LightningModule

from sorilab.data import DataModule

_FINAL_RATE_SHARE = 0.05


@dataclass
class PatternRule:
    """How each pattern is learnt. The stage states the first three; callbacks set the rest."""

    learning_rate: float
    """With `adaptive`, its upper limit."""
    error_goal: float
    error_energy: np.ndarray
    """Each net's mean e² / 2 over its last epoch; infinite before the first."""
    adaptive: bool = False
    """Learn a pattern at min(learning_rate * tanh(e²), cap)."""
    caps: np.ndarray = field(init=False)
    omit_below: float = 0.0
    """Make no update for a pattern whose e² is less than this."""

    def __post_init__(self) -> None:
        self.caps = np.full(len(self.error_energy), np.inf)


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


class StageRunner(LightningModule):
    uses_autograd: ClassVar[bool] = False
    """Whether it learns by autograd, and so can use several processes or a GPU."""
    curve: list[dict[str, float]]
    """The metrics of each epoch of the current stage."""

    def begin(self, stage: Stage) -> None:
        self.stage, self.curve = stage, []
        self.automatic_optimization = self.uses_autograd
        self.train()
        self._stop_asked = False

    def configure_optimizers(self) -> Any:
        if not self.uses_autograd:
            return None
        return self.stage.optimizers(int(self.trainer.estimated_stepping_batches))

    def get_extra_state(self) -> dict[str, Any]:
        return {"curve": self.curve, "stage": self.stage.progress()}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.curve = state["curve"]
        self.stage.resume(state["stage"])

    def on_train_epoch_start(self) -> None:
        # `trainer.min_epochs` can outlast a stage that has nothing left to do.
        self._idle = self.stage.finished
        self.stage.epochs_done = self.current_epoch
        self.stage.start_epoch(self.current_epoch)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return (
            super().transfer_batch_to_device(batch, device, dataloader_idx)
            if self.uses_autograd
            else batch
        )

    def training_step(self, batch: Any, index: int) -> torch.Tensor | None:
        return None if self._idle else self.stage.step(batch)

    def on_train_batch_end(self, outputs: Any, batch: Any, index: int) -> None:
        # Half of a kernel's epoch would leave statistics unsummed, or speakers unenrolled.
        if not self.uses_autograd:
            self._stop_asked |= self.trainer.should_stop
            self.trainer.should_stop = False

    def on_train_epoch_end(self) -> None:
        if self._idle:
            self.trainer.should_stop = True
            return
        metrics = self.stage.end_epoch()
        self.curve.append(metrics)
        # `self.log` would take longer than an epoch of the small nets.
        named = {f"{self.stage.name}/{key}": value for key, value in metrics.items()}
        self.trainer.callback_metrics.update(
            {key: torch.tensor(value) for key, value in (metrics | named).items()}
        )
        for logger in self.loggers:
            logger.log_metrics(named, step=self.current_epoch)
        self.trainer.should_stop |= self.stage.finished or self._stop_asked
