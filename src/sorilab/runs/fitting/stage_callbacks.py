"""Which callbacks a stage gets, and the one that every stage has."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch import callbacks as stock

from sorilab.errors import UserError
from sorilab.models import Model, Stage

NEED_AUTOGRAD = (
    stock.BaseFinetuning,
    stock.GradientAccumulationScheduler,
    stock.LearningRateMonitor,
    stock.ModelCheckpoint,
    stock.ModelPruning,
    stock.OnExceptionCheckpoint,
    stock.SpikeDetection,
    stock.StochasticWeightAveraging,
    stock.WeightAveraging,
)
NEED_A_LOGGER = (stock.DeviceStatsMonitor, stock.LearningRateMonitor, stock.ThroughputMonitor)


def monitor_of(callback: Callback) -> str | None:
    monitors = isinstance(callback, stock.EarlyStopping | stock.ModelCheckpoint)
    return callback.monitor if monitors else None  # type: ignore[attr-defined]


def applies_to(callback: Callback, model: Model, stage: Stage, logged: bool) -> bool:
    """A callback that would have nothing to work on in this stage sits it out."""
    if isinstance(callback, NEED_A_LOGGER) and not logged:
        return False
    if isinstance(callback, NEED_AUTOGRAD) and not model.uses_autograd:
        return False
    monitor = monitor_of(callback)
    return monitor is None or stage.logs(monitor)


@dataclass(eq=False)
class EpochEnd(stock.Checkpoint):
    """Moves the progress bar, and saves. As a `Checkpoint` it runs after the model's hook."""

    advance: Callable[[int], None] | None
    path: Path | None

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.world_size == 1:
            return
        behind = trainer.strategy.broadcast(trainer.global_step) != trainer.global_step
        if trainer.strategy.reduce_boolean_decision(behind, all=False):
            raise UserError(
                "Only some machines found the run to resume; put out= on a shared disk."
            )

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.advance:
            self.advance(1)
        if self.path:
            trainer.save_checkpoint(self.path)

    def __getstate__(self) -> dict[str, Any]:
        # The bar stays with the process that owns the terminal.
        return {"advance": None, "path": self.path}
