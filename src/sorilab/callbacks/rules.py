"""Training rules as Lightning callbacks: COIL's two, and the HCNN's resegmentation."""

from dataclasses import dataclass
from typing import ClassVar

from lightning import Callback, LightningModule, Trainer
from pydantic import PositiveFloat, PositiveInt

from sorilab.models import Model, PatternRule, SegmentedStage

# The two rules of COIL (Rhee, Lee and Hwang, 2002, section IV), as Lightning callbacks.


def _rule_of(module: LightningModule) -> PatternRule | None:
    return module.stage.rule if isinstance(module, Model) else None


@dataclass(eq=False)
class PatternLearningRate(Callback):
    """Learn each pattern at limit * tanh(e²), and at most limit * last epoch's error energy.

    These are eq. 8-10. Without a `limit`, the model's own learning rate is the limit.
    """

    limit: PositiveFloat | None = None
    steers: ClassVar[str] = "patterns"

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        # A net's optimiser is made after this, with the limit as its rate.
        if rule := _rule_of(pl_module):
            rule.learning_rate = self.limit or rule.learning_rate

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if rule := _rule_of(pl_module):
            rule.adaptive, rule.learning_rate = True, self.limit or rule.learning_rate
            rule.caps = rule.learning_rate * rule.error_energy


@dataclass(eq=False)
class PatternOmission(Callback):
    """Skip the backward pass of a pattern whose e² is below `threshold`.

    Every pattern is checked again each epoch. Without a `threshold`, the model's error goal is it.
    """

    threshold: PositiveFloat | None = None
    steers: ClassVar[str] = "patterns"

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if rule := _rule_of(pl_module):
            rule.omit_below = self.threshold or rule.error_goal


# Joint minimisation over weights and segmentation (Kim and Lee, 1993, eq. 12-14).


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
