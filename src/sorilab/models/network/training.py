"""Training and validating a net: on labels, under a teacher, or by its own `training_step`."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.utilities.model_helpers import is_overridden
from rapidfuzz.distance import Levenshtein
from torch.nn import functional

from sorilab.data import DataModule
from sorilab.data.batches import Batch
from sorilab.models.network.crops import Crops
from sorilab.models.network.heads import (
    ClassHead,
    HeadedNet,
    Losses,
    best_paths,
    class_losses,
    ctc_losses,
    step_losses,
)
from sorilab.models.stage import PatternRule, Stage
from sorilab.results.detection import det_curve
from sorilab.runtime.terminal import log

Comparison = Literal["head", "nearest", "equal_errors"]
METRICS = ("val_loss", "val_error")
_COSINE_SCALE = 10.0
_WARM_UP_SHARE = 0.1


@dataclass(eq=False)
class Validation:
    """The error is in percent: of clips or words for `head`, which needs the trained classes.

    Other classes are compared by embedding, each clip against every class's other clips. The
    error is then that of the `nearest` class, or the rate of `equal_errors`.
    """

    clips: Crops
    comparison: Comparison
    has_trained_classes: bool = False
    """Whether the clips' targets are numbered as in training."""
    latest: dict[str, float] = field(default_factory=dict)
    _rows: list[torch.Tensor] = field(default_factory=list)

    def step(self, network: HeadedNet, batch: Batch) -> None:
        output, targets = network(batch.frames, batch.lengths), batch.targets
        if self.comparison != "head":
            rows = torch.column_stack([targets.float(), output.embeddings.float()])
        elif targets.ndim == 2:
            truths = [[word for word in row if word] for row in targets.tolist()]
            errors = map(Levenshtein.distance, truths, best_paths(output))
            counts = torch.tensor([[*errors], [*map(len, truths)]], dtype=torch.float32)
            rows = torch.column_stack([ctc_losses(output, targets).losses.cpu(), *counts])
        else:
            logits = network.head.logits(output.scores)
            losses = functional.cross_entropy(logits, targets, reduction="none")
            rows = torch.column_stack(
                [losses, logits.argmax(1) != targets, torch.ones_like(losses)]
            )
        self._rows.append(rows.cpu())

    def log(self, module: LightningModule, stage: str) -> None:
        """End the pass, with every process's clips."""
        shares, self._rows = [self._rows], []
        if module.trainer.world_size > 1:
            own, shares = shares[0], [[]] * module.trainer.world_size
            torch.distributed.all_gather_object(shares, own)
        rows = torch.cat([each for share in shares for each in share]).double()
        if self.comparison == "head":
            loss, error = rows[:, 0].mean().item(), (rows[:, 1].sum() / rows[:, 2].sum()).item()
        else:
            loss, error = by_embedding(rows[:, 1:], rows[:, 0].long(), self.comparison)
        metrics = dict(zip(METRICS, (loss, 100 * error), strict=True))
        for name, value in metrics.items():
            module.log(name, value, prog_bar=True, sync_dist=True)
            module.log(f"{stage}/{name}", value, logger=False, sync_dist=True)
        self.latest = {} if module.trainer.sanity_checking else metrics


def by_embedding(
    embeddings: torch.Tensor, labels: torch.Tensor, comparison: Comparison
) -> tuple[float, float]:
    """The cross-entropy and the share of errors, with each clip left out of its class's mean."""
    embeddings = functional.normalize(embeddings - embeddings.mean(dim=0))
    labels = labels.unique(return_inverse=True)[1]
    own = functional.one_hot(labels).bool()
    sums = own.T.to(embeddings.dtype) @ embeddings
    cosines = embeddings @ functional.normalize(sums).T
    cosines[own] = functional.cosine_similarity(embeddings, sums[labels] - embeddings)
    # A class's only clip has nothing to be compared with. Part of a pass may hold no other kind.
    usable = own.sum(dim=0)[labels] > 1
    if not usable.any() or own.shape[1] < 2:
        return float("nan"), float("nan")
    cosines, labels, own = cosines[usable], labels[usable], own[usable]
    loss = functional.cross_entropy(_COSINE_SCALE * cosines, labels).item()
    if comparison == "nearest":
        return loss, (cosines.argmax(dim=1) != labels).double().mean().item()
    misses, accepts = det_curve(cosines.numpy().ravel(), own.numpy().ravel())
    return loss, float(np.maximum(misses, accepts).min())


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
    """The head's loss, with an additive `margin` on cosines; or CTC, for several words."""

    rule: PatternRule
    metrics = ("loss", "error_energy", *METRICS)

    def __init__(self, *stage: Any, margin: float = 0) -> None:
        super().__init__(*stage)
        self.margin = margin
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
        if isinstance(head := self.network.head, ClassHead):
            return head.losses(output, batch.targets, self.margin)
        return ctc_losses(output, batch.targets)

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


class OwnTraining(NetStage):
    """The module validates itself if it can; otherwise sorilab's validation is lent to it."""

    def module(self, model: LightningModule) -> LightningModule:
        module: Any = self.network.net
        validates = is_overridden("validation_step", module)
        if self.validation and not (validates and self._has_trained_classes):
            if validates:
                log.info(
                    "The held-out speakers are not among the module's classes, so sorilab "
                    "validates its embeddings in place of its own validation_step."
                )
            module.validation_step = self._validation_step
            module.on_validation_epoch_end = self._end_validation
        return module

    def callbacks(self) -> list[Callback]:
        return [_StartEpoch(self)]

    @property
    def _has_trained_classes(self) -> bool:
        return self.validation is not None and self.validation.has_trained_classes

    def _validation_step(self, batch: Batch, batch_idx: int) -> None:
        if self.validation:
            self.validation.step(self.network, batch)

    def _end_validation(self) -> None:
        if self.validation:
            self.validation.log(self.network.net, self.name)  # type: ignore[arg-type]


class _StartEpoch(Callback):
    def __init__(self, stage: NetStage) -> None:
        self.stage = stage

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.stage.start_epoch(trainer.current_epoch)
