"""Handing a command line to Hydra, and running the jobs that it composes."""

import logging
import math
import os
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from sorilab.commands.overrides import CommandLine, explain, key_of
from sorilab.configuration import CONFIG_FOLDER
from sorilab.errors import UserError
from sorilab.terminal import log, log_to_terminal

if TYPE_CHECKING:
    from sorilab.results.run_folder import RunFolder
    from sorilab.runs.job import Job

Config = dict[str, Any]
_UNRECORDED = ("out", "report", "experiment")
_LONGEST_FOLDER_NAME = 70
_NO_COMPENSATION = {"_target_": "sorilab.compensation.Compensation"}


class Launch:
    """Runs each job that Hydra composes. A copy of it goes to every worker of a sweep."""

    def __init__(
        self, config_name: str, complete: Callable[[Config], Config] = dict, name: str = ""
    ) -> None:
        self.config_name, self.complete = config_name, complete
        self.name = name or uuid.uuid4().hex[:12]
        self.process = os.getpid()
        self.out: Path | None = None
        self.swept = False
        self._swept_keys: set[str] = set()
        self._mistake: Exception | None = None

    def start(self, line: CommandLine) -> None:
        """Run the command line. Afterwards `out` is where its runs are, if it made any."""

        def job(config: DictConfig) -> float:
            return self._run(config)

        main = hydra.main(str(CONFIG_FOLDER), self.config_name, version_base="1.3")(job)
        # Users' own classes may lie beside their configs, or in the working folder.
        sys.path += [str(Path(x).resolve()) for x in (line.config_dir, ".") if x is not None]
        try:
            with _command_line(line.for_hydra()):
                self._swept_keys = line.swept_keys()
                main()
        except (HydraException, OmegaConfBaseException, YAMLError) as error:
            raise UserError(explain(error)) from None
        if self._mistake:
            raise self._mistake
        out = Path(line.value("out") or "")
        if self.out is None and (out / "multirun.yaml").exists() and "--cfg" not in line.flags:
            self.out, self.swept = out, True

    def _run(self, composed: DictConfig) -> float:
        """Returns the validation error, which Hydra's sweepers can minimise."""
        self.swept = HydraConfig.get().mode == RunMode.MULTIRUN
        try:
            job = self._job(composed)
            self.out = Path(job.config["out"])
            folder = self._run_in_sweep(job, self.out) if self.swept else job.run(self.out)
        except Exception as error:
            expected = isinstance(error, UserError | OSError)
            if self.swept:
                # One job's failure must not stop the others. It is marked on disk, because the
                # job may be in another process, and may have no folder of its own.
                log.error(
                    "Job %d failed: %s", HydraConfig.get().job.num, error, exc_info=not expected
                )
                Path(composed.out, f".failed-{self.name}-{uuid.uuid4().hex}").touch()
            elif expected:
                # Raised once Hydra has returned, as it would add a message of its own.
                self._mistake = error
            else:
                raise
            return math.nan
        return folder.record.get("validation_error", math.nan)

    def _job(self, composed: DictConfig) -> "Job":
        from sorilab.runs.job import Job

        config = self.complete(plain_config(composed))
        return Job(config, [*config.pop("inherited", []), *_recorded_overrides()])

    def _run_in_sweep(self, job: "Job", out: Path) -> "RunFolder":
        if os.getpid() != self.process:
            log_to_terminal(logging.WARNING)
            os.environ["SORILAB_PROGRESS"] = "0"
        overrides = _recorded_overrides()
        telling = [each for each in overrides if key_of(each) in self._swept_keys] or overrides
        fresh = out / f"{_folder_name(telling)}-{job.identity[:8]}"
        # An earlier sweep may have run this config under another name.
        path = next(out.glob(f"*-{job.identity[:8]}"), fresh)
        print(f"Job {HydraConfig.get().job.num}: {' '.join(overrides)}", file=sys.stderr)
        try:
            return job.run(path)
        except Exception as error:
            job.record_failure(path, error)
            raise

    def failures(self) -> int:
        """How many jobs of this launch's sweeps have failed since last asked."""
        marks = list(self.out.rglob(f".failed-{self.name}-*")) if self.out else []
        for mark in marks:
            mark.unlink()
        return len(marks)


def plain_config(composed: DictConfig) -> Config:
    """Resolve a composed config, and note which option each group took."""
    config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    config.pop("study", None)
    config.pop("report", None)
    taken = HydraConfig.get().runtime.choices
    config["choices"] = {
        group: taken[group]
        for group in ("model", "data", "corpus", "frontend", "task", "compensation")
        if taken.get(group)
    }
    asked = {key_of(each).split(".")[0] for each in HydraConfig.get().overrides.task}
    # A data module's default compensation is for recognition only, and a stored run keeps its own.
    if "run" in config and "compensation" not in asked:
        config.pop("compensation", None)
        config["choices"].pop("compensation", None)
    elif "compensation" not in asked and taken["task"] != "recognition":
        config["compensation"] = dict(_NO_COMPENSATION)
        config["choices"]["compensation"] = "none"
    if "callbacks" in config:
        config["choices"]["callbacks"] = "+".join(config["callbacks"] or {}) or "none"
    return config


def _recorded_overrides() -> list[str]:
    return [each for each in HydraConfig.get().overrides.task if key_of(each) not in _UNRECORDED]


def _folder_name(overrides: list[str]) -> str:
    """Readable, and free of `=`, which would break a later `run=`."""
    short = [each for each in overrides if "/" not in each and "\\" not in each]
    words = (re.sub(r"[^A-Za-z0-9_.]+", "-", each).strip("-.") for each in short)
    return "_".join(words)[:_LONGEST_FOLDER_NAME] or "run"


@contextmanager
def _command_line(arguments: list[str]) -> Iterator[None]:
    """Hydra reads `sys.argv`, and hides exceptions unless told otherwise."""
    before, sys.argv = sys.argv, [sys.argv[0], *arguments]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        yield
    finally:
        sys.argv = before
