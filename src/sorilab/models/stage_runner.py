"""Passing Lightning's hooks on to the stage that is being trained."""

from typing import Any, ClassVar

import torch
from lightning import LightningModule

from sorilab.models.stage import Stage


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
