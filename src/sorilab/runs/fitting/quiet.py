"""Keeping Lightning to what the user asked to be told."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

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
