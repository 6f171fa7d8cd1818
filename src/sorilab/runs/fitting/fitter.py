"""Running a model's stages, each through a `Trainer` and callbacks of its own."""

import math
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from traceback import extract_tb
from typing import Any, Self

import lightning
import torch
from hydra.errors import InstantiationException
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch import callbacks as stock
from lightning.pytorch.callbacks import (
    Checkpoint,
    EarlyStopping,
    ModelCheckpoint,
    ModelSummary,
    ProgressBar,
)
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException
from torch.multiprocessing import ProcessRaisedException

from sorilab.data import DataModule
from sorilab.models import Model, Stage
from sorilab.runs.fitting.loggers import catch_up, quiet_lightning
from sorilab.runs.fitting.processes import placed, process_state
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import atomic_path
from sorilab.runtime.terminal import log, progress

Weights = dict[str, torch.Tensor]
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
Curves = dict[str, list[dict[str, float]]]
"""The metrics of each epoch, by stage."""

# Lightning changes the process's warning filters and signal handlers while it fits.
_ONE_FIT_AT_A_TIME = threading.RLock()


def keeping_best_weights(callbacks: Sequence[Callback]) -> list[Callback]:
    """What to add to `callbacks`. A checkpoint callback's choice comes before early stopping's."""
    judges: list[ModelCheckpoint | EarlyStopping] = [
        *(each for each in callbacks if isinstance(each, ModelCheckpoint) and each.monitor),
        *(callback for callback in callbacks if isinstance(callback, EarlyStopping)),
    ]
    return [BestWeights(judge) for judge in judges[:1]]


class BestWeights(Checkpoint):
    """Copies the weights whenever the judge's best score changes, and puts them back at the end.

    They stay in memory, so every process has them, with no disk in common. As a `Checkpoint` it
    runs after the judge.
    """

    def __init__(self, judge: ModelCheckpoint | EarlyStopping) -> None:
        self.judge = judge
        self.score, self.epoch = math.nan, 0
        self.weights: Weights = {}
        self._validated: tuple[int, Weights] = -1, {}

    def on_validation_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, index: int, *_: Any
    ) -> None:
        # Weight averaging validates other weights than those that go on training.
        if index == 0:
            self._validated = trainer.global_step, _copied(pl_module)

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        self._follow(trainer, pl_module)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._follow(trainer, pl_module)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._follow(trainer, pl_module)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.weights:
            pl_module.load_state_dict(self.weights, strict=False)
            log.info("Kept epoch %d, with %s %.4g.", self.epoch + 1, self.judge.monitor, self.score)

    def state_dict(self) -> dict[str, Any]:
        return {"score": self.score, "epoch": self.epoch, "weights": self.weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        vars(self).update(state_dict)

    def _follow(self, trainer: Trainer, module: LightningModule) -> None:
        judge = self.judge
        best = judge.best_score if isinstance(judge, EarlyStopping) else judge.best_model_score
        if best is not None and math.isfinite(best) and float(best) != self.score:
            step, validated = self._validated
            self.weights = validated if step == trainer.global_step else _copied(module)
            self.score, self.epoch = float(best), trainer.current_epoch


def _copied(module: LightningModule) -> Weights:
    found = module.state_dict().items()
    return {key: x.detach().to("cpu", copy=True) for key, x in found if torch.is_tensor(x)}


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


@dataclass(frozen=True)
class Fitter:
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Arguments of `Trainer`."""
    callbacks: Sequence[Callable[[], Callback]] = ()
    """Each is called anew for every stage, so that no callback carries its state over."""
    loggers: Sequence[Logger] = ()
    data: DataModule = field(default_factory=DataModule)
    folder: Path | None = None
    """Where callbacks write by default."""
    resume_folder: Path | None = None
    """Where stages that can be resumed are saved after each epoch."""
    joins_cluster: bool = True
    saves_checkpoints: bool = True

    def without_cluster(self) -> Self:
        return replace(self, joins_cluster=False)

    def unrecorded(self) -> Self:
        return replace(self, loggers=(), folder=None, resume_folder=None)

    def run(self, model: Model, stages: Iterable[Stage]) -> Curves:
        curves = {}
        for stage in stages:
            stage.epochs = self.settings.get("max_epochs") or stage.epochs
            owner, own_callbacks = stage.owner or (model, ())
            owner.begin(stage)
            with _ONE_FIT_AT_A_TIME, quiet_lightning(), process_state():
                self._fit(owner, stage, [make() for make in (*own_callbacks, *self.callbacks)])
            catch_up(self.loggers)
            log.debug("%s: %d epochs, ending at %s", stage.name, len(owner.curve), owner.curve[-1:])
            if any(owner.curve):
                curves[stage.name] = owner.curve
        return curves

    def trainer(self, callbacks: Sequence[Callback], **arguments: Any) -> Trainer:
        # sorilab shows its own progress, unless Lightning's is asked for.
        defaults = {
            "accelerator": "cpu",
            "devices": 1,
            "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
            "enable_model_summary": any(isinstance(each, ModelSummary) for each in callbacks),
            "num_sanity_val_steps": 0,
            "default_root_dir": self.folder,
        }
        own: dict[str, Any] = {"callbacks": list(callbacks), "logger": list(self.loggers) or False}
        # Lightning would otherwise refuse `EpochEnd`, which then saves nothing.
        own |= {"enable_checkpointing": True}
        try:
            settings = placed(defaults | dict(self.settings), self.joins_cluster)
            return Trainer(**settings | own | arguments)
        except (
            MisconfigurationException,
            InstantiationException,
            ImportError,
            RuntimeError,
            TypeError,
            ValueError,
        ) as error:
            raise UserError(f"Lightning refuses the trainer's settings: {_line(error)}") from None

    def _fit(self, model: Model, stage: Stage, callbacks: list[Callback]) -> None:
        callbacks = [x for x in callbacks if applies_to(x, model, stage, bool(self.loggers))]
        callbacks = [
            x for x in callbacks if self.saves_checkpoints or not isinstance(x, Checkpoint)
        ]
        for callback in callbacks:
            if isinstance(callback, ModelCheckpoint) and callback.dirpath is None and self.folder:
                callback.dirpath = str((self.folder / "checkpoints" / stage.name).absolute())
        module, saved = stage.module(model), self._resume_file(stage)
        # A stage that ended early, or on its best weights, must not go on from its last epoch.
        ended = saved.with_suffix(".ended") if saved else None
        if ended and ended.exists():
            log.info("Resuming after %s", stage.name)
            module.load_state_dict(torch.load(ended, "cpu", weights_only=True))
            return
        if resuming := saved is not None and saved.exists():
            log.info("Resuming from %s", saved)
        shows_own = not self.settings.get("enable_progress_bar") and not any(
            isinstance(callback, ProgressBar) for callback in callbacks
        )
        with progress(stage.name.capitalize(), stage.epochs * shows_own) as advance:
            callbacks += stage.callbacks()
            callbacks += keeping_best_weights(callbacks) if model.uses_autograd else []
            # A kernel's stage that was stopped before its first epoch would leave nothing learnt.
            fewest = self.settings.get("min_epochs") or (None if model.uses_autograd else 1)
            trainer = self.trainer(
                [*callbacks, EpochEnd(advance, saved)], max_epochs=stage.epochs, min_epochs=fewest
            )
            with _explained(trainer):
                trainer.fit(
                    module,
                    *stage.loaders(self.data),
                    ckpt_path=saved if resuming else None,
                    weights_only=True,
                )
        if ended and trainer.is_global_zero:
            with atomic_path(ended) as scratch:
                torch.save(module.state_dict(), scratch)

    def _resume_file(self, stage: Stage) -> Path | None:
        wanted = stage.resumable and self.settings.get("enable_checkpointing") is not False
        return self.resume_folder / f"{stage.name}.ckpt" if wanted and self.resume_folder else None


@contextmanager
def _explained(trainer: Trainer) -> Iterator[None]:
    """Tell interruptions and Lightning's own refusals from faults in code."""
    try:
        yield
    except SystemExit as stop:
        # Lightning turns Ctrl-C into exit code 1, and SIGTERM into exit code 0.
        if trainer.interrupted or isinstance(stop, SIGTERMException):
            raise KeyboardInterrupt from None
        raise
    except ProcessRaisedException as error:
        refusal = re.search(r"\n[\w.]*(UserError|MisconfigurationException): (.+)", str(error))
        if refusal:
            raise UserError(refusal[2]) from None
        raise
    except (MisconfigurationException, ImportError, RuntimeError, ValueError) as error:
        last = extract_tb(error.__traceback__)[-1]
        if last.filename.startswith(lightning.__path__[0]) and "raise " in (last.line or ""):
            raise UserError(f"Lightning refuses to train: {_line(error)}") from None
        raise


def _line(error: Exception) -> str:
    return " ".join(str(error).split())
