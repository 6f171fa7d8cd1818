"""Joint minimisation over weights and segmentation (Kim and Lee, 1993, eq. 12-14)."""

from dataclasses import dataclass
from typing import ClassVar

from lightning import Callback, LightningModule, Trainer
from pydantic import PositiveInt

from sorilab.models import Model, SegmentedStage


@dataclass(eq=False)
class Resegmentation(Callback):
    """Every `every` epochs, replace the segmentation by the best one for the present weights."""

    every: PositiveInt = 1
    steers: ClassVar[str] = "segmentation"

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        stage = pl_module.stage if isinstance(pl_module, Model) else None
        if isinstance(stage, SegmentedStage):
            since = trainer.current_epoch - stage.warm_up_epochs
            if since >= 0 and since % self.every == 0:
                stage.segmentation = stage.best_segmentation()
