"""Running a model's stages, each through `Trainer.fit`."""

import logging
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from sorilab.errors import UserError
from sorilab.models import Model, Stage
from sorilab.terminal import log, progress

# The run folder has its own progress display.
_TRAINER_DEFAULTS: dict[str, Any] = {
    "accelerator": "cpu",
    "devices": 1,
    "enable_progress_bar": False,
    "enable_model_summary": False,
}
_EXPECTED_WARNINGS = (
    r".*`LightningModule.configure_optimizers` returned `None`",
    r".*does not have many workers",
    r".*is smaller than the logging interval",
    r".*GPU available but not used",
    r".*Experiment logs directory .* exists and is not empty",
    r".*isinstance\(treespec, LeafSpec\)",
)


@dataclass
class Fitter:
    """Holds the trainer's settings, and the learning curves of what it has run."""

    settings: Mapping[str, Any] = field(default_factory=dict)
    callbacks: Sequence[Callback] = ()
    loggers: Sequence[Logger] = ()
    curves: dict[str, list[dict[str, float]]] = field(default_factory=dict)
    resume_folder: Path | None = None
    """Where stages that can be resumed are saved after each epoch."""

    def run(self, model: Model, stages: Iterable[Stage]) -> None:
        for stage in stages:
            epochs = self.settings.get("max_epochs") or stage.epochs
            stage.epochs = epochs
            model.begin(stage)
            with _quiet_lightning(), progress(stage.name.capitalize(), epochs) as advance:
                saved = (
                    self.resume_folder / f"{stage.name}.ckpt"
                    if stage.resumable and self.resume_folder
                    else None
                )
                trainer = self.trainer(
                    max_epochs=epochs, callbacks=[*self.callbacks, _EpochEnd(advance, saved)]
                )
                if resuming := saved is not None and saved.exists():
                    log.info("Resuming from %s", saved)
                try:
                    trainer.fit(
                        model,
                        _loader(stage),
                        ckpt_path=saved if resuming else None,
                        weights_only=True,
                    )
                except SystemExit as stop:
                    # Lightning turns Ctrl-C into exit code 1, and SIGTERM into exit code 0.
                    if trainer.interrupted or isinstance(stop, SIGTERMException):
                        raise KeyboardInterrupt from None
                    raise
            log.debug("%s: %d epochs, ending at %s", stage.name, len(model.curve), model.curve[-1:])
            if any(model.curve):
                self.curves[stage.name] = model.curve

    def trainer(self, **arguments: Any) -> Trainer:
        try:
            with _quiet_lightning():
                settings = (
                    instantiate(dict(self.settings), _convert_="all") if self.settings else {}
                )
                logger = list(self.loggers) or False
                return Trainer(**_TRAINER_DEFAULTS | settings | arguments, logger=logger)
        except (MisconfigurationException, InstantiationException, TypeError, ValueError) as error:
            raise UserError(f"Lightning refuses the trainer's settings: {error}") from None


def _loader(stage: Stage) -> Iterable[Any]:
    batches = stage.batches()
    # Lightning would take a list for several loaders.
    return dict(enumerate(batches)).values() if isinstance(batches, list) else batches


@dataclass(eq=False)
class _EpochEnd(Checkpoint):
    """Moves the progress bar, and saves. As a `Checkpoint` it runs after the model's hook."""

    advance: Callable[[int], None] | None
    path: Path | None

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.advance:
            self.advance(1)
        if self.path:
            trainer.save_checkpoint(self.path)

    def __getstate__(self) -> dict[str, Any]:
        # The bar stays with the process that owns the terminal.
        return {"advance": None, "path": self.path}


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hide the banner and advice that Lightning would repeat for every stage."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        for message in _EXPECTED_WARNINGS:
            warnings.filterwarnings("ignore", message)
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
