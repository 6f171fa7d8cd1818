"""Handing a command line to Hydra, running the jobs that it composes, and printing their table."""

import math
import os
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from sorilab.commands.composing import plain_config
from sorilab.commands.overrides import CommandLine, explain, key_of
from sorilab.configuration.shipped import CONFIG_FOLDER, Config, refuse_hidden_configs
from sorilab.runs.config import is_helper
from sorilab.runtime.errors import UserError
from sorilab.runtime.failures import explanation
from sorilab.runtime.terminal import log, quieten_worker

if TYPE_CHECKING:
    from sorilab.results.run_folder import RunFolder
    from sorilab.runs.job import Job

RunJob = Callable[["Job"], "RunFolder"]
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
        run: RunJob | None = None,
    ) -> None:
        self.config_name, self.complete = config_name, complete
        self.trust_code, self._run_alone = trust_code, run
        self.name = name or uuid.uuid4().hex[:12]
        self.process = os.getpid()
        self.out: Path | None = None
        self.swept = False
        self.report: tuple[str, str | None] | None = None
        """A study's function that writes its tables, and the folder for them."""
        self.failed = 0
        """How many jobs are known to have failed. Those in other processes say so in their runs."""
        self._swept_keys: set[str] = set()
        self._stored: dict[str, Path] = {}
        self._only_helped = False
        self._mistake: Exception | None = None

    def start(self, line: CommandLine) -> None:
        """Run the command line. Afterwards `out` is where its runs are, if it made any."""

        def job(config: DictConfig) -> float:
            return self._run(config)

        main = hydra.main(str(CONFIG_FOLDER), self.config_name, version_base="1.3")(job)
        if line.config_dir:
            refuse_hidden_configs(Path(line.config_dir))
            # Users' own classes may lie beside their configs.
            if (folder := str(Path(line.config_dir).resolve())) not in sys.path:
                sys.path.append(folder)
        out = Path(line.value("out") or "")
        if line.is_sweep and line.value("out"):
            self._stored = _by_identity(out)
        try:
            with _command_line(line.for_hydra()):
                self._swept_keys = line.swept_keys()
                main()
        except _JobFailed:
            # Hydra raises it once the sweep's other jobs have run.
            self.failed = max(self.failed, 1)
        except (HydraException, OmegaConfBaseException, YAMLError) as error:
            raise UserError(explain(error)) from None
        if self._mistake:
            raise self._mistake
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
                log.error(
                    "Job %d failed: %s",
                    HydraConfig.get().job.num,
                    expected or error,
                    exc_info=not expected,
                )
                self.failed += 1
                # A search would stop at a failure, and a plain sweep goes on.
                if HydraConfig.get().sweeper.get("direction") is None:
                    raise _JobFailed from None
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
        return Job(
            RunConfig.of(config), overrides, out, trust_code=self.trust_code, command=self.name
        )

    def _run_in_sweep(self, job: "Job") -> "RunFolder":
        from sorilab.runs.job import record_failure
        from sorilab.runs.running import run_job

        if os.getpid() != self.process:
            quieten_worker()
        overrides = _recorded_overrides()
        telling = [each for each in overrides if key_of(each) in self._swept_keys] or overrides
        fresh = job.path / f"{_folder_name(telling)}-{job.identity[:8]}"
        # An earlier sweep may have run this config under another name.
        job = replace(
            job,
            path=self._stored.get(job.identity)
            or next(job.path.glob(f"*-{job.identity[:8]}"), fresh),
        )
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
        from sorilab.apps.studies import write_report

        return write_report(self.report[0], runs, Path(self.report[1] or self.out).expanduser())

    def failures(self, runs: "list[RunFolder]") -> int:
        """How many of this launch's jobs have failed."""
        own = (run for run in runs if run.record.get("command") == self.name)
        return max(self.failed, sum(run.record["status"] == "failed" for run in own))


class _JobFailed(Exception):
    """Its cause has been logged."""


def _by_identity(sweep: Path) -> dict[str, Path]:
    """The runs that a sweep's folder holds already."""
    from sorilab.results.run_folder import RunFolder
    from sorilab.runs.identity import stored_identity

    found = {}
    for record in sweep.glob("*/run.json"):
        with suppress(UserError):
            found[stored_identity(RunFolder(record.parent))] = record.parent
    return found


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
    short = [override for override in overrides if "/" not in override and "\\" not in override]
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


def conclude(launch: Launch) -> int:
    """Print the run's table or the sweep's comparison. Returns the exit code."""
    if launch.out is None:
        return 0
    from sorilab.results.comparison import compare_runs
    from sorilab.results.layout import as_text, lay_out
    from sorilab.results.run_folder import RunFolder, find_runs

    if not launch.swept:
        run = RunFolder(launch.out)
        metrics = list(dict.fromkeys(row["metric"] for row in run.results()))
        comparison = compare_runs([run], metrics, shown=["model", "data", "corpus"])
        rows = ["model", "data", "corpus", *comparison.keys, "condition", "metric"]
        print(as_text(lay_out(comparison, rows)), end="")
        print(f"Run: {launch.out}")
        return 0
    runs = find_runs([launch.out])
    failed = launch.failures(runs)
    report = "" if failed else launch.write_report(runs)
    print(report or as_text(lay_out(compare_runs(runs))), end="")
    if (launch.out / SEARCH_RESULT).exists():
        print(_best_of(launch.out / SEARCH_RESULT))
    print(f"Runs: {launch.out}")
    if failed:
        print(
            f"error: {failed} job(s) failed; the same command tries them again.",
            file=sys.stderr,
        )
    return 2 if failed else 0


def _best_of(search_result: Path) -> str:
    found = yaml.safe_load(search_result.read_text(encoding="utf-8"))
    settings = " ".join(f"{key}={value}" for key, value in found["best_params"].items())
    return f"Lowest validation error, {found['best_value']:.2f} %: {settings}"
