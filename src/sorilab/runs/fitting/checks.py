"""Making a config's fitter, and refusing before any work each callback that could not work."""

from collections.abc import Callable
from fnmatch import fnmatchcase
from importlib.util import find_spec

from lightning import Callback
from lightning.pytorch import callbacks as stock
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from sorilab.building import factory
from sorilab.errors import UserError
from sorilab.models import Model
from sorilab.models.combinations import refuse_callback
from sorilab.runs.config import RunConfig
from sorilab.runs.fitting.fitter import Fitter
from sorilab.runs.fitting.quiet import quiet_lightning
from sorilab.runs.fitting.stage_callbacks import NEED_A_LOGGER, NEED_AUTOGRAD, EpochEnd, monitor_of
from sorilab.runs.fitting.trainer_checks import refuse_trainer_settings

_NEVER_CALLBACKS = {
    stock.BatchSizeFinder: "sweep model.batch_size with split=val",
    stock.LearningRateFinder: "sweep model.learning_rate with split=val",
    stock.BasePredictionWriter: "every prediction is already in scores.csv",
}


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
