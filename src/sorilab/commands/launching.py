"""Handing a command line to Hydra, and running the jobs that it composes."""

import math
import os
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import hydra
from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from sorilab.commands.composed import plain_config
from sorilab.commands.overrides import CommandLine, explain, key_of
from sorilab.commands.own_configs import own_configs_first
from sorilab.configuration import CONFIG_FOLDER, Config
from sorilab.errors import UserError
from sorilab.failures import explanation
from sorilab.runs.cluster import is_helper
from sorilab.terminal import log, quieten_worker

if TYPE_CHECKING:
    from sorilab.results.run_folder import RunFolder
    from sorilab.runs.job import Job

SEARCH_RESULT = "optimization_results.yaml"
_UNRECORDED = ("out", "report", "experiment")
_LONGEST_FOLDER_NAME = 70


class Launch:
    """Runs each job that Hydra composes. A copy of it goes to every worker of a sweep."""

    def __init__(
        self,
        config_name: str,
        complete: Callable[[Config], Config] = dict,
        name: str = "",
        trust_code: bool = False,
        run: "Callable[[Job], RunFolder] | None" = None,
    ) -> None:
        self.config_name, self.complete = config_name, complete
        self.trust_code, self._run_alone = trust_code, run
        self.name = name or uuid.uuid4().hex[:12]
        self.process = os.getpid()
        self.out: Path | None = None
        self.swept = False
        self.report: tuple[str, str | None] | None = None
        """A study's function that writes its tables, and the folder for them."""
        self._swept_keys: set[str] = set()
        self._only_helped = False
        self._mistake: Exception | None = None

    def start(self, line: CommandLine) -> None:
        """Run the command line. Afterwards `out` is where its runs are, if it made any."""

        def job(config: DictConfig) -> float:
            return self._run(config)

        main = hydra.main(str(CONFIG_FOLDER), self.config_name, version_base="1.3")(job)
        # Users' own classes may lie beside their configs.
        if line.config_dir and (folder := str(Path(line.config_dir).resolve())) not in sys.path:
            sys.path.append(folder)
        try:
            with (
                _command_line(line.for_hydra()),
                own_configs_first(line.config_dir),
                _composing_once(line),
            ):
                self._swept_keys = line.swept_keys()
                main()
        except (HydraException, OmegaConfBaseException, YAMLError) as error:
            raise UserError(explain(error)) from None
        if self._mistake:
            raise self._mistake
        out = Path(line.value("out") or "")
        # The jobs may have run in other processes.
        swept = any((out / name).exists() for name in ("multirun.yaml", SEARCH_RESULT))
        if self._only_helped:
            self.out = None
        elif self.out is None and swept and "--cfg" not in line.flags:
            self.out, self.swept = out, True

    def _run(self, composed: DictConfig) -> float:
        """Returns the validation error, which Hydra's sweepers can minimise.

        A job without one gets infinity, since Optuna would stop the search at a NaN.
        """
        from sorilab.runs.running import run_job

        self.swept = HydraConfig.get().mode == RunMode.MULTIRUN
        _refuse_blind_search(composed)
        try:
            job = self._job(composed)
            self.out, self._only_helped = job.path, is_helper(job.config.trainer)
            folder = self._run_in_sweep(job) if self.swept else (self._run_alone or run_job)(job)
        except Exception as error:
            expected = explanation(error)
            if self.swept:
                # One job's failure must not stop the others. It is marked on disk, because the
                # job may be in another process, and may have no folder of its own.
                log.error(
                    "Job %d failed: %s",
                    HydraConfig.get().job.num,
                    expected or error,
                    exc_info=not expected,
                )
                Path(composed.out, f".failed-{self.name}-{uuid.uuid4().hex}").touch()
            elif expected:
                # Raised once Hydra has returned, as it would add a message of its own.
                self._mistake = error
            else:
                raise
            return math.inf
        return folder.record.get("validation_error", math.inf)

    def _job(self, composed: DictConfig) -> "Job":
        from sorilab.runs.config import RunConfig
        from sorilab.runs.job import Job

        config = self.complete(plain_config(composed))
        overrides = [*config.pop("inherited", []), *_recorded_overrides()]
        out = Path(config["out"]).expanduser()
        return Job(RunConfig.of(config), overrides, out, trust_code=self.trust_code)

    def _run_in_sweep(self, job: "Job") -> "RunFolder":
        from sorilab.runs.job import record_failure
        from sorilab.runs.running import run_job

        if os.getpid() != self.process:
            quieten_worker()
        overrides = _recorded_overrides()
        telling = [each for each in overrides if key_of(each) in self._swept_keys] or overrides
        fresh = job.path / f"{_folder_name(telling)}-{job.identity[:8]}"
        # An earlier sweep may have run this config under another name.
        job = replace(job, path=next(job.path.glob(f"*-{job.identity[:8]}"), fresh))
        print(f"Job {HydraConfig.get().job.num}: {' '.join(overrides)}", file=sys.stderr)
        try:
            return run_job(job)
        except Exception as error:
            if not self._only_helped:
                record_failure(job, error)
            raise

    def write_report(self, runs: "list[RunFolder]") -> str:
        """Write a study's tables and figures, and return the tables; empty if it is no study."""
        if self.report is None or self.out is None:
            return ""
        from sorilab.studies import write_report

        return write_report(self.report[0], runs, Path(self.report[1] or self.out).expanduser())

    def failures(self) -> int:
        """How many jobs of this launch's sweeps have failed since last asked."""
        marks = list(self.out.rglob(f".failed-{self.name}-*")) if self.out else []
        for mark in marks:
            mark.unlink()
        return len(marks)


@contextmanager
def _composing_once(line: CommandLine) -> Iterator[None]:
    """Hydra first composes the config just to read `hydra.mode`, which no shipped one sets."""
    usual, keys = Hydra.get_mode, map(key_of, line.overrides)
    if set(line.flags) <= {"-m", "--multirun"} and not any(x.startswith("hydra.") for x in keys):
        Hydra.get_mode = lambda *_, **__: None  # type: ignore[method-assign]
    try:
        yield
    finally:
        Hydra.get_mode = usual  # type: ignore[method-assign]


def _refuse_blind_search(composed: DictConfig) -> None:
    """A sweeper with a direction is a search, which needs an error to minimise."""
    hydra_config = HydraConfig.get()
    direction = hydra_config.sweeper.get("direction")
    if hydra_config.mode != RunMode.MULTIRUN or direction is None:
        return
    if "minimize" not in str(direction) or OmegaConf.select(composed, "data.validate") is False:
        raise UserError(
            "A search minimises the validation error, so it needs data.validate=true and "
            "hydra.sweeper.direction=minimize."
        )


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
