"""Running a model's stages, each through a `Trainer` and callbacks of its own."""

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
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ModelCheckpoint, ModelSummary, ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException
from torch.multiprocessing import ProcessRaisedException

from sorilab.atomic import atomic_path
from sorilab.data import DataModule
from sorilab.errors import UserError
from sorilab.models import Model, Stage
from sorilab.runs.fitting.best_weights import keeping_best_weights
from sorilab.runs.fitting.loggers import catch_up
from sorilab.runs.fitting.processes import placed, process_state
from sorilab.runs.fitting.quiet import quiet_lightning
from sorilab.runs.fitting.stage_callbacks import EpochEnd, applies_to
from sorilab.terminal import log, progress

Curves = dict[str, list[dict[str, float]]]
"""The metrics of each epoch, by stage."""

# Lightning changes the process's warning filters and signal handlers while it fits.
_ONE_FIT_AT_A_TIME = threading.RLock()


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
            "enable_progress_bar": any(isinstance(each, ProgressBar) for each in callbacks),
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
        for each in callbacks:
            if isinstance(each, ModelCheckpoint) and each.dirpath is None and self.folder:
                each.dirpath = str((self.folder / "checkpoints" / stage.name).absolute())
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
            isinstance(each, ProgressBar) for each in callbacks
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
