"""`sorilab train` and `sorilab evaluate`, which are also `train.py` and `evaluate.py`."""

import sys
import uuid
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import yaml

from sorilab.commands.launching import Config, Launch
from sorilab.commands.overrides import CommandLine, key_of
from sorilab.configuration import CONFIG_FOLDER
from sorilab.errors import UserError

_EVALUATION_GROUPS = ("corpus", "data", "task")
_EVALUATION_KEYS = (*_EVALUATION_GROUPS, "model", "audio", "split", "run", "out", "hydra")


def train(arguments: Sequence[str]) -> int:
    line, launch = _with_out(CommandLine.parse(arguments)), Launch("train")
    study = _study_of(line)
    if study is None:
        launch.start(line)
        return _conclude(launch)
    chosen = {key_of(each) for each in line.overrides}
    for sweep in study.get("sweeps_on", {}).get(line.value("corpus"), study["sweeps"]):
        below = f"{line.value('out')}/{line.value('corpus') or 'synthetic'}"
        own = [each.replace("{out}", below) for each in sweep.split()]
        # The user's settings win, but a sweep may name a folder of its own, for others to refer to.
        mine = [each for each in own if key_of(each) not in chosen]
        launch.start(
            CommandLine(
                ["-m", *line.flags],
                [*mine, *line.overrides, *(x for x in own if key_of(x) == "out")],
            )
        )
    launch.out = Path(line.value("out") or "")
    return _conclude(launch, study.get("report"), line.value("report"))


def evaluate(arguments: Sequence[str]) -> int:
    line = _with_out(CommandLine.parse(arguments))
    for index, override in enumerate(line.overrides):
        key = key_of(override)
        group = key.replace("/", ".").split(".")[0]
        if "=" in override and (group not in _EVALUATION_KEYS or key == "model"):
            raise UserError(
                f"evaluate cannot change '{key}': the run fixes it. It takes run, out, split, "
                "and corpus, data, task and audio settings."
            )
        # The stored config, which holds these keys, is read only once Hydra has composed.
        if "." in key and not key.startswith("hydra") and not override.startswith(("+", "~")):
            line.overrides[index] = f"++{override}"
    if not line.flags and not line.value("run"):
        raise UserError("Name the run to evaluate, as run=outputs/try.")
    launch = Launch("evaluate", _on_stored_run)
    launch.start(line)
    return _conclude(launch)


def _with_out(line: CommandLine) -> CommandLine:
    if line.value("out") in (None, "", "null"):
        fresh = f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S}_{uuid.uuid4().hex[:4]}"
        line.overrides = [*(x for x in line.overrides if key_of(x) != "out"), f"out={fresh}"]
    elif Path(line.value("out") or "").is_file():
        raise UserError(f"out={line.value('out')} is a file; name a folder.")
    return line


def _study_of(line: CommandLine) -> dict[str, Any] | None:
    """The list of sweeps in the chosen experiment, if it has one and is to be run."""
    if {"--cfg", "-c", "--help", "-h", "--info", "-i"} & set(line.flags):
        return None
    for folder in filter(None, (CONFIG_FOLDER, line.config_dir)):
        path = Path(folder, "experiment", f"{line.value('experiment')}.yaml")
        if path.is_file():
            return (yaml.safe_load(path.read_text(encoding="utf-8")) or {}).get("study")
    return None


def _on_stored_run(asked: Config) -> Config:
    """Lay what the command line asked for over the config of the run."""
    from sorilab.results.run_folder import RunFolder

    folder = RunFolder(Path(asked["run"])).require_finished()
    try:
        stored = yaml.safe_load((folder.path / "config.yaml").read_text(encoding="utf-8"))
    except (OSError, yaml.YAMLError) as error:
        raise UserError(f"{folder.path}: config.yaml is missing or damaged ({error}).") from None
    replaced = tuple(asked["choices"])
    for key, value in asked.items():
        if isinstance(value, dict) and key not in replaced:
            stored[key] = stored[key] | value
        elif value is not None:
            stored[key] = value
    overrides = folder.record["overrides"]
    stored["inherited"] = [
        x for x in overrides if key_of(x).split(".")[0] not in (*replaced, "run")
    ]
    return stored


def _conclude(launch: Launch, report: str | None = None, report_to: str | None = None) -> int:
    """Print the run's table or the sweep's comparison. Returns the exit code."""
    if launch.out is None:
        return 0
    from sorilab.results.comparison import compare_runs
    from sorilab.results.formats import as_text
    from sorilab.results.layout import lay_out
    from sorilab.results.run_folder import RunFolder, find_runs

    if not launch.swept:
        run = RunFolder(launch.out)
        metrics = list(dict.fromkeys(row["metric"] for row in run.results()))
        comparison = compare_runs([run], metrics, shown=["model", "data", "corpus"])
        print(
            as_text(lay_out(comparison, rows=["model", "data", "corpus", "condition", "metric"])),
            end="",
        )
        print(f"Run: {launch.out}")
        return 0
    runs = find_runs([launch.out])
    failed = [run for run in runs if not run.finished and run.record.get("launch") == launch.name]
    if report and not failed:
        from sorilab.studies import write_report

        print(write_report(report, runs, Path(report_to or launch.out)), end="")
    else:
        print(as_text(lay_out(compare_runs(runs))), end="")
    print(f"Runs: {launch.out}")
    if failed:
        print(
            f"error: {len(failed)} job(s) failed; the same command tries them again.",
            file=sys.stderr,
        )
    return 2 if failed else 0
