"""Which arguments of `Trainer` each kind of model can take."""

import difflib
import inspect
from typing import Any

from lightning import Trainer
from pydantic import PositiveInt

from sorilab.building import checked
from sorilab.configuration import choices_that
from sorilab.errors import UserError
from sorilab.models import Model
from sorilab.runs.cluster import find_cluster
from sorilab.runs.config import RunConfig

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
