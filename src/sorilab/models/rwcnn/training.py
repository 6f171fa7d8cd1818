"""Training a net on labels, or on what a frozen teacher makes of the same moment."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from torch.nn import functional
from torch.utils.data import DataLoader

from sorilab.models.rwcnn.crops import Crops
from sorilab.models.rwcnn.network import RawNet
from sorilab.models.stage import PatternRule, Stage

_COSINE_SCALE = 20.0
_WARM_UP_SHARE = 0.1


@dataclass(frozen=True)
class Schedule:
    """`sgd` is the paper's: momentum 0.9 at a fixed rate. `adam` warms up and then decays."""

    optimizer: Literal["adam", "sgd"]
    learning_rate: float
    weight_decay: float
    batch_size: int
    epochs: int
    error_goal: float


class NetTraining(Stage):
    """Cross-entropy on the labels, with an additive margin on cosines if `margin` is above 0."""

    rule: PatternRule
    resumable = True

    def __init__(
        self, name: str, net: RawNet, crops: Crops, schedule: Schedule, margin: float
    ) -> None:
        self.name = name
        self.net = net
        self.crops = crops
        self.schedule = schedule
        self.margin = margin
        self.epochs = schedule.epochs
        self.rule = PatternRule(schedule.learning_rate, schedule.error_goal, np.array([np.inf]))
        self.updates = 0
        self._sums: Any = 0

    def batches(self) -> DataLoader[Any]:
        size = min(self.schedule.batch_size, len(self.crops))
        # Batch norm cannot learn from a last batch of one.
        return DataLoader(self.crops, size, drop_last=len(self.crops) >= 4 * size)

    def optimizers(self, steps: int) -> Any:
        rate, decay = self.schedule.learning_rate, self.schedule.weight_decay
        if self.schedule.optimizer == "sgd":
            return torch.optim.SGD(self.net.parameters(), rate, momentum=0.9, weight_decay=decay)
        optimizer = torch.optim.AdamW(self.net.parameters(), rate, weight_decay=decay, fused=True)
        shares = torch.optim.lr_scheduler.LambdaLR(
            optimizer,
            lambda step: max(min((step + 1) / (_WARM_UP_SHARE * steps), 1 - step / steps), 0),
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": shares, "interval": "step"}}

    def start_epoch(self, epoch: int) -> None:
        self.crops.start_epoch(epoch)
        self._sums = 0

    def step(self, batch: tuple[torch.Tensor, torch.Tensor]) -> torch.Tensor:
        losses, posteriors, wanted = self.losses(*batch)
        # With one true class this is near (1 - its posterior)², the e² of Rhee et al.'s eq. 8.
        squared = (wanted - posteriors.detach()).square().sum(dim=1) / 2
        weights = (squared >= self.rule.omit_below).float()
        counted = torch.stack([losses.detach(), squared / 2, weights, torch.ones_like(weights)])
        self._sums = self._sums + counted.sum(dim=1)
        if self.rule.adaptive:
            rates = (self.rule.rate * squared.tanh()).clamp(max=float(self.rule.caps[0]))
            weights = weights * rates / self.schedule.learning_rate
        return (weights * losses).mean()

    def losses(self, crops: torch.Tensor, labels: torch.Tensor) -> tuple[torch.Tensor, ...]:
        """Each example's loss, the net's posteriors, and those that it should have given."""
        scores = self.net(crops[:, 0])[1].float()
        wanted = functional.one_hot(labels, scores.shape[1]).float()
        logits = self.logits(scores - self.margin * wanted)
        return functional.cross_entropy(logits, wanted, reduction="none"), logits.softmax(1), wanted

    def logits(self, scores: torch.Tensor) -> torch.Tensor:
        return scores.float() * (_COSINE_SCALE if self.net.margin else 1)

    def end_epoch(self) -> dict[str, float]:
        if torch.distributed.is_available() and torch.distributed.is_initialized():
            torch.distributed.all_reduce(self._sums)
        loss, energy, updates, examples = self._sums.tolist()
        self.rule.error_energy[0] = energy / examples
        self.updates += int(updates)
        return {"loss": loss / examples, "error_energy": energy / examples}

    def progress(self) -> dict[str, Any]:
        return {"updates": self.updates, "error_energy": float(self.rule.error_energy[0])}

    def resume(self, progress: dict[str, Any]) -> None:
        self.updates, self.rule.error_energy[0] = progress["updates"], progress["error_energy"]


class Distillation(NetTraining):
    """Eq. 3: the student hears each lesson's first waveform, and the teacher its second.

    The teacher is no part of the Lightning module, so nothing can put it in training mode.
    """

    def __init__(
        self, net: RawNet, teacher: RawNet, crops: Crops, schedule: Schedule, matching: float
    ) -> None:
        super().__init__("student", net, crops, schedule, margin=0)
        self.teacher, self.matching = teacher.eval().requires_grad_(False), matching

    def losses(self, crops: torch.Tensor, labels: torch.Tensor) -> tuple[torch.Tensor, ...]:
        with torch.no_grad():
            taught, scores = self.teacher.to(crops.device)(crops[:, 1])
        wanted = self.logits(scores).softmax(1)
        embeddings, scores = self.net(crops[:, 0])
        losses = functional.cross_entropy(self.logits(scores), wanted, reduction="none")
        if self.matching:
            losses = losses + self.matching * (1 - functional.cosine_similarity(embeddings, taught))
        return losses, self.logits(scores).softmax(1), wanted
