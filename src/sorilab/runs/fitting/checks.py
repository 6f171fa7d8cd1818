"""Making a config's fitter, and refusing before any work each callback that could not work."""

import difflib
import inspect
from collections.abc import Callable
from fnmatch import fnmatchcase
from importlib.util import find_spec
from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch import callbacks as stock
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from pydantic import PositiveInt

from sorilab.configuration.building import checked, factory
from sorilab.configuration.shipped import choices_that
from sorilab.models import Model
from sorilab.models.preparation import refuse_callback
from sorilab.runs.config import RunConfig, find_cluster
from sorilab.runs.fitting.fitter import NEED_A_LOGGER, NEED_AUTOGRAD, EpochEnd, Fitter, monitor_of
from sorilab.runs.fitting.loggers import quiet_lightning
from sorilab.runtime.errors import UserError

_NEVER_SETTINGS = {
    "callbacks": "give each callback a name, as +callbacks.NAME._target_=CLASS",
    "logger": "choose one with logger=csv, or logger=none",
    "barebones": "use logger=none and +trainer.enable_checkpointing=false",
    "limit_test_batches": "every test clip is scored; try split=val or a smaller corpus",
    "limit_predict_batches": "every test clip is scored; try split=val or a smaller corpus",
    "model_registry": "a run keeps its model in its own folder",
}
_NO_TRAINING_AT_ZERO = ("limit_train_batches", "max_steps")
# Each with the values that ask for nothing, and so suit every model.
_SCALING_SETTINGS: dict[str, tuple[Any, ...]] = {
    "accelerator": ("cpu",),
    "devices": (1, "auto"),
    "num_nodes": (1,),
    "precision": (32, "32", "32-true"),
    "strategy": ("auto", "single_device"),
}
_AUTOGRAD_SETTINGS: dict[str, tuple[Any, ...]] = {
    "accumulate_grad_batches": (1,),
    "check_val_every_n_epoch": (1,),
    "fast_dev_run": (0,),
    "gradient_clip_algorithm": (),
    "gradient_clip_val": (0,),
    "limit_train_batches": (1.0,),
    "limit_val_batches": (0, 1.0),
    "max_steps": (-1,),
    "min_steps": (0,),
    "num_sanity_val_steps": (0,),
    "overfit_batches": (0,),
    "plugins": ([],),
    "sync_batchnorm": (0,),
    "val_check_interval": (1.0,),
}
_NEVER_CALLBACKS = {
    stock.BatchSizeFinder: "sweep model.batch_size with split=val",
    stock.LearningRateFinder: "sweep model.learning_rate with split=val",
    stock.BasePredictionWriter: "every prediction is already in scores.csv",
}


def refuse_trainer_settings(config: RunConfig, model: Model) -> None:
    checked("trainer.max_epochs", config.trainer.get("max_epochs"), PositiveInt | None)
    known = list(inspect.signature(Trainer).parameters)
    for key, value in config.trainer.items():
        if key not in known:
            close = difflib.get_close_matches(key, known) or known
            raise UserError(f"trainer.{key} is not a setting; try {', '.join(close)}.")
        if key in _NEVER_SETTINGS and value is not None and (key, value) != ("barebones", False):
            raise UserError(f"trainer.{key} cannot be set: {_NEVER_SETTINGS[key]}.")
        if key in _NO_TRAINING_AT_ZERO and value == 0:
            raise UserError(f"trainer.{key}=0 would leave the model untrained.")
        if (key, value) == ("precision", "16-true"):
            raise UserError("trainer.precision=16-true underflows in training; use bf16-true.")
        if key == "sync_batchnorm" and value and config.trainer.get("accelerator") == "cpu":
            raise UserError("trainer.sync_batchnorm works only on GPUs.")
        if model.uses_autograd or value is None:
            continue
        if key in _SCALING_SETTINGS and value not in _SCALING_SETTINGS[key]:
            raise UserError(
                f"{config.chosen('model')} cannot use trainer.{key}={value}: its compiled kernels "
                f"run in one process, on all the CPU's cores. {_models_that_can()}."
            )
        # To Lightning, a limit of 1 is one batch and 1.0 is all of them.
        one_batch = key.startswith(("limit_", "val_")) and value == 1 and isinstance(value, int)
        if key in _AUTOGRAD_SETTINGS and (value not in _AUTOGRAD_SETTINGS[key] or one_batch):
            raise UserError(
                f"{config.chosen('model')} cannot use trainer.{key}={value}: it learns whole "
                f"epochs at a time, with no gradients, batches or validation loop. "
                f"{_models_that_can()}."
            )
    if not model.uses_autograd and (cluster := find_cluster(config.trainer)):
        raise UserError(
            f"{config.chosen('model')} runs in one process, but {cluster.launcher} started "
            f"{cluster.size}. {_models_that_can()}."
        )


def _models_that_can() -> str:
    return f"Models that can: {choices_that('model', lambda each: each.uses_autograd)}"


def checked_fitter(config: RunConfig, model: Model) -> Fitter:
    """The fitter that `config` asks for, if every part of it can work with `model`."""
    refuse_trainer_settings(config, model)
    fitter = Fitter(config.trainer, _callback_factories(config))
    callbacks = {
        name: _made(name, make)
        for name, make in zip(config.callbacks, fitter.callbacks, strict=True)
    }
    for name, callback in callbacks.items():
        refuse_callback(model, config.chosen("model"), callback, name)
        if reason := _why_useless(config, model, callback, list(callbacks.values())):
            raise UserError(f"{config.chosen('model')} cannot use callbacks={name}: {reason}.")
    with quiet_lightning():
        fitter.trainer([*callbacks.values(), EpochEnd(None, None)], max_epochs=1)
    return fitter


def later_fitter(config: RunConfig) -> Fitter:
    """For enrolling into a stored run: by its own rules, but on whatever machine this is.

    The config may be a stranger's. So only its epochs are taken, and no callback writes a file.
    """
    kept = {key: config.trainer.get(key) for key in ("max_epochs", "min_epochs")}
    return Fitter(kept, _callback_factories(config), joins_cluster=False, saves_checkpoints=False)


def refuse_unvalidated(fitter: Fitter, validates: bool) -> None:
    if validates and fitter.settings.get("limit_val_batches") != 0:
        return
    for make in fitter.callbacks:
        monitor = monitor_of(callback := make()) or ""
        if monitor.rpartition("/")[2].startswith("val_"):
            raise UserError(
                f"{type(callback).__name__} watches {monitor}, but nothing is validated: "
                "data.validate or trainer.limit_val_batches is off, or there are too few takes."
            )


def _callback_factories(config: RunConfig) -> list[Callable[[], Callback]]:
    return [factory(f"callbacks.{name}", node, Callback) for name, node in config.callbacks.items()]


def _made(name: str, make: Callable[[], Callback]) -> Callback:
    try:
        return make()
    except (MisconfigurationException, ImportError, TypeError, ValueError) as error:
        raise UserError(f"callbacks.{name} cannot be made: {error}") from None


def _why_useless(
    config: RunConfig, model: Model, callback: Callback, others: list[Callback]
) -> str | None:
    for kind, cure in _NEVER_CALLBACKS.items():
        if isinstance(callback, kind):
            return f"{kind.__name__} is not supported; {cure}"
    if isinstance(callback, NEED_AUTOGRAD) and (
        not model.uses_autograd or model.logged_metrics() == ()
    ):
        return f"{type(callback).__name__} needs a network and its optimiser"
    if isinstance(callback, NEED_A_LOGGER) and not config.loggers:
        return f"{type(callback).__name__} needs a logger"
    on_cpu = config.trainer.get("accelerator") == "cpu"
    if isinstance(callback, stock.DeviceStatsMonitor) and on_cpu and not find_spec("psutil"):
        return "on a CPU it needs `pip install psutil`"
    if (
        type(callback) in (stock.BaseFinetuning, stock.BackboneFinetuning)
        and model.logged_metrics()
    ):
        return "fine-tuning needs a LightningModule of your own, with its own optimiser"
    if isinstance(callback, stock.ModelCheckpoint) and not config.trainer.get(
        "enable_checkpointing", True
    ):
        return "trainer.enable_checkpointing is off"
    reshapes = isinstance(callback, stock.ModelPruning | stock.StochasticWeightAveraging)
    if reshapes and any(map(monitor_of, others)):
        return "its weights would give way to the best ones of the callback that monitors"
    monitor, logged = monitor_of(callback), model.logged_metrics()
    if monitor and logged is not None:
        plain = [name.rpartition("/")[2] for name in logged]
        if not any(fnmatchcase(monitor, name) for name in (*logged, *plain)):
            return f"it watches {monitor}, and this model logs {', '.join(logged) or 'nothing'}"
    return None
