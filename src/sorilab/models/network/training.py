"""Training a net on labels, or on what a frozen teacher makes of the same moment."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from torch.nn import functional

from sorilab.data import DataModule
from sorilab.data.batches import Batch
from sorilab.models.network.crops import Crops
from sorilab.models.network.heads import HeadedNet, Losses, class_losses, ctc_losses, step_losses
from sorilab.models.network.validation import METRICS, Validation
from sorilab.models.stage import PatternRule, Stage

_WARM_UP_SHARE = 0.1


@dataclass(frozen=True)
class Schedule:
    """`sgd` has momentum 0.9 and a fixed rate. `adam` warms up and then decays."""

    optimizer: Literal["adam", "sgd"]
    learning_rate: float
    weight_decay: float
    batch_size: int
    epochs: int
    error_goal: float
    net_rate: float | None = None
    """The learning rate of the pretrained layers, if that differs."""


class NetStage(Stage):
    """A net, and the clips that the data module's loaders serve it."""

    resumable = True

    def __init__(
        self,
        name: str,
        network: HeadedNet,
        crops: Crops,
        validation: Validation | None,
        schedule: Schedule,
    ) -> None:
        self.name, self.network, self.crops, self.validation = name, network, crops, validation
        self.schedule, self.epochs = schedule, schedule.epochs
        self.updates = 0

    def loaders(self, data: DataModule) -> tuple[Any, Any]:
        held_out = self.validation.clips if self.validation else None
        data = data.serving(self.crops, held_out, self.schedule.batch_size)
        return data.train_dataloader(), data.val_dataloader() if held_out else None

    def batches(self) -> Any:
        return self.loaders(DataModule())[0]

    def start_epoch(self, epoch: int) -> None:
        self.crops.start_epoch(epoch)
        # So that dropout, too, goes on exactly in a resumed run.
        rank = torch.distributed.get_rank() if torch.distributed.is_initialized() else 0
        torch.manual_seed(
            int(np.random.default_rng([self.crops.seed, epoch, rank]).integers(2**62))
        )


class NetTraining(NetStage):
    """Cross-entropy, with an additive `margin` on cosines; or CTC, for targets of several words."""

    rule: PatternRule
    metrics = ("loss", "error_energy", *METRICS)

    def __init__(self, *stage: Any, margin: float = 0, smoothing: float = 0) -> None:
        super().__init__(*stage)
        self.margin, self.smoothing = margin, smoothing
        schedule = self.schedule
        self.rule = PatternRule(schedule.learning_rate, schedule.error_goal, np.array([np.inf]))
        self.clips_gradients = False
        self._sums: Any = 0

    def optimizers(self, steps: int) -> Any:
        rate, decay = self.rule.learning_rate, self.schedule.weight_decay
        weights: list[Any] = list(self.network.parameters())
        real = all(each.is_floating_point() for each in weights)
        if self.schedule.net_rate:
            tuned = list(getattr(self.network.net, "pretrained", self.network.net).parameters())
            rest = [each for each in weights if not any(each is x for x in tuned)]
            weights = [{"params": tuned, "lr": self.schedule.net_rate}, {"params": rest}]
        if self.schedule.optimizer == "sgd":
            return torch.optim.SGD(weights, rate, momentum=0.9, weight_decay=decay)
        # The fused form unscales gradients itself, too late for them to be clipped.
        fused = not self.clips_gradients and real
        optimizer = torch.optim.AdamW(weights, rate, weight_decay=decay, fused=fused)
        shares = torch.optim.lr_scheduler.LambdaLR(
            optimizer,
            lambda step: max(min((step + 1) / (_WARM_UP_SHARE * steps), 1 - step / steps), 0),
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": shares, "interval": "step"}}

    def start_epoch(self, epoch: int) -> None:
        super().start_epoch(epoch)
        self._sums = 0

    def step(self, batch: Batch) -> torch.Tensor:
        losses, squared = self.losses(batch)
        weights = (squared >= self.rule.omit_below).float()
        counted = torch.stack([losses.detach(), squared / 2, weights, torch.ones_like(weights)])
        self._sums = self._sums + counted.sum(dim=1)
        if self.rule.adaptive:
            rates = (self.rule.learning_rate * squared.tanh()).clamp(max=float(self.rule.caps[0]))
            # The limit itself is the optimiser's rate, since Adam would cancel it here.
            weights = weights * rates / self.rule.learning_rate
        return (weights * losses).mean()

    def losses(self, batch: Batch) -> Losses:
        output = self.network(batch.frames, batch.lengths)
        if batch.targets.is_floating_point():
            wanted = batch.targets.float()
        elif batch.targets.ndim == 2:
            return ctc_losses(output, batch.targets)
        else:
            wanted = functional.one_hot(batch.targets, output.scores.shape[1]).float()
        logits = self.network.head.logits(output.scores - self.margin * wanted)
        return class_losses(logits, wanted, self.smoothing)

    def end_epoch(self) -> dict[str, float]:
        if torch.distributed.is_initialized():
            torch.distributed.all_reduce(self._sums)
        loss, energy, updates, examples = self._sums.tolist()
        self.rule.error_energy[0] = energy / examples
        self.updates += int(updates)
        metrics = {"loss": loss / examples, "error_energy": energy / examples}
        if self.validation:
            metrics, self.validation.latest = metrics | self.validation.latest, {}
        return metrics

    def progress(self) -> dict[str, Any]:
        return {"updates": self.updates, "error_energy": float(self.rule.error_energy[0])}

    def resume(self, progress: dict[str, Any]) -> None:
        self.updates, self.rule.error_energy[0] = progress["updates"], progress["error_energy"]


class Distillation(NetTraining):
    """Jung et al.'s eq. 3: the student hears a batch's frames, and the teacher its targets.

    The teacher is no part of the Lightning module, so nothing can put it in training mode.
    """

    def __init__(
        self, *stage: Any, teacher: HeadedNet, matching: float, posteriors: bool = True
    ) -> None:
        super().__init__("student", *stage)
        self.teacher, self.matching = teacher.eval().requires_grad_(False), matching
        self.posteriors = posteriors

    def losses(self, batch: Batch) -> Losses:
        logits = self.network.head.logits
        with torch.no_grad():
            teacher = self.teacher.to(batch.targets.device, batch.targets.dtype)
            taught = teacher(batch.targets, batch.lengths)
        output = self.network(batch.frames, batch.lengths)
        apart = 1 - functional.cosine_similarity(output.embeddings, taught.embeddings).float()
        if not self.posteriors:
            return Losses(apart, apart.detach())
        heard, wanted = logits(output.scores), logits(taught.scores).softmax(-1)
        if heard.ndim == 3:
            losses, squared = step_losses(heard, wanted, output.lengths)
        else:
            losses, squared = class_losses(heard, wanted)
        return Losses(losses + self.matching * apart if self.matching else losses, squared)
