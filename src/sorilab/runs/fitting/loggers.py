"""Lightning's loggers over a whole run: its settings, each stage's curves, and its results."""

import csv
import logging
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd
from lightning.pytorch.loggers import (
    CSVLogger,
    Logger,
    MLFlowLogger,
    TensorBoardLogger,
    WandbLogger,
)

from sorilab.configuration.building import factory, find_maker, takes
from sorilab.results.run_folder import RunFolder
from sorilab.runs.fitting.processes import set_rank
from sorilab.runtime.cache import DiskCache
from sorilab.runtime.errors import UserError

_EXPECTED_WARNINGS = (
    r".*`LightningModule.configure_optimizers` returned `None`",
    r".*does not have many workers",
    r".*is smaller than the logging interval",
    r".*GPU available but not used",
    r".*(Experiment logs|Checkpoint) directory .* exists and is not empty",
    r".*isinstance\(treespec, LeafSpec\)",
    r".*defined a `validation_step` but have no `val_dataloader`",
    r".*The `srun` command is available",
)
# These report what the user asked for, and so stay on.
_WANTED_LOGS = ("profilers", "callbacks")
_EXTRAS = {TensorBoardLogger: "tensorboard", MLFlowLogger: "mlflow", WandbLogger: "wandb"}


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide the banner and advice that Lightning would repeat for every stage."""
    wanted = {f"lightning.{name}": logging.WARNING for name in ("pytorch", "fabric")}
    wanted |= {f"lightning.pytorch.{name}": logging.INFO for name in _WANTED_LOGS}
    before = {name: logging.getLogger(name).level for name in wanted}
    with warnings.catch_warnings():
        for message in _EXPECTED_WARNINGS:
            warnings.filterwarnings("ignore", message)
        for name, level in wanted.items():
            logging.getLogger(name).setLevel(level)
        try:
            yield
        finally:
            for name, level in before.items():
                logging.getLogger(name).setLevel(level)


def checked_loggers(nodes: Mapping[str, Any], folder: Path) -> list[Callable[[], Logger]]:
    """Check the loggers' settings and packages. Nothing is written until a factory is called."""
    factories = []
    for name, node in nodes.items():
        maker = find_maker(f"logger.{name}", node, Logger)
        extra = _EXTRAS.get(maker)
        if extra and not (
            find_spec(extra) or (extra == "tensorboard" and find_spec("tensorboardX"))
        ):
            raise UserError(f"logger={name} needs its extra: pip install '.[{extra}]'.")
        defaults = _defaults(maker, folder)
        settings = defaults | {k: v for k, v in node.items() if v is not None or k not in defaults}
        factories.append(factory(f"logger.{name}", settings, Logger))  # type: ignore[type-abstract]
    return factories


@contextmanager
def logging_to(
    factories: Sequence[Callable[[], Logger]], settings: Mapping[str, str]
) -> Iterator[list[Logger]]:
    """Open the loggers here, so that every stage and every process writes to the same record."""
    set_rank(0)
    loggers, status = [], "failed"
    try:
        # Parallel jobs would each create MLflow's database and experiment.
        with DiskCache("loggers").lock(), quiet_lightning():
            for make in factories:
                loggers.append(make())
                # A logger's own settings may hold credentials.
                loggers[-1].log_hyperparams(
                    {key: x for key, x in settings.items() if not key.startswith("logger")}
                )
        yield loggers
        status = "success"
    finally:
        for logger in loggers:
            logger.finalize(status)
            if isinstance(logger, WandbLogger):
                # Or the next job of a sweep would go on in this one's record.
                logger.experiment.finish(exit_code=int(status != "success"))


def catch_up(loggers: Sequence[Logger]) -> None:
    """Learn which columns a spawned process has written, so that the next rows go below them."""
    for writer in (logger.experiment for logger in loggers if isinstance(logger, CSVLogger)):
        if Path(writer.metrics_file_path).exists():
            with Path(writer.metrics_file_path).open(newline="") as file:
                writer.metrics_keys = next(csv.reader(file), [])


def log_results(loggers: Sequence[Logger], results: pd.DataFrame, folder: RunFolder) -> None:
    """As `condition/metric`, with the error that sweepers minimise."""
    final = {f"{_plain(x.condition)}/{x.metric}": float(x.value) for x in results.itertuples()}
    if "validation_error" in folder.record:
        final["validation_error"] = folder.record["validation_error"]
    for logger in loggers:
        logger.log_metrics(final, step=0)


def _plain(condition: str) -> str:
    """MLflow refuses most other characters, and a spreadsheet would run some as a formula.

    >>> _plain("snr-5"), _plain("=1")
    ('snr-5', '_3d_1')
    """
    return re.sub(r"^[^A-Za-z0-9]|[^A-Za-z0-9_. -]", lambda x: f"_{ord(x[0]):x}_", condition)


def _defaults(maker: Any, folder: Path) -> dict[str, str]:
    defaults = {"save_dir": str(folder)} if takes(maker, "save_dir") else {}
    if maker is MLFlowLogger:
        # MLflow's own default, so that `mlflow ui` finds it.
        local = f"sqlite:///{Path('mlflow.db').absolute()}"
        uri = os.environ.get("MLFLOW_TRACKING_URI") or local
        return defaults | {"tracking_uri": uri, "run_name": folder.name}
    return defaults | ({"name": folder.name} if maker is WandbLogger else {})
