"""`sorilab train` and `sorilab evaluate`, which are also `train.py` and `evaluate.py`."""

import sys
import uuid
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import yaml

from sorilab.cache import fingerprint
from sorilab.commands.launching import Config, Launch
from sorilab.commands.overrides import CommandLine, key_of
from sorilab.configuration import CONFIG_FOLDER
from sorilab.errors import UserError

_EVALUATION_GROUPS = ("corpus", "data", "task", "compensation")
_EVALUATION_KEYS = (*_EVALUATION_GROUPS, "model", "audio", "split", "run", "out", "hydra")
_AUDIO_KEYS = {"channel", "raw_rate", "skip_bad"}


def train(arguments: Sequence[str]) -> int:
    line, launch = _with_out(CommandLine.parse(arguments)), Launch("train")
    study = _study_of(line)
    if study is None:
        launch.start(line)
        return _conclude(launch)
    out, corpus = line.value("out"), line.value("corpus") or "synthetic"
    sweeps = study.get("sweeps_on", {}).get(corpus, study["sweeps"])
    reuses_runs = any("{out}" in each for each in sweeps)
    if swept := reuses_runs and CommandLine(["-m"], line.overrides).swept_keys():
        raise UserError(
            f"This study's later runs build on its earlier ones, so {min(swept)} can take only one "
            "value. Run it once for each, with its own out=."
        )
    for sweep in (
        f"{each} {setting}" for setting in study.get("settings", [""]) for each in sweeps
    ):
        words = [each.replace("{out}", f"{out}/{corpus}") for each in sweep.split()]
        if words[0] == "evaluate":
            evaluation = Launch("evaluate", _on_stored_run, launch.name)
            evaluation.start(_for_evaluation(_study_line(words[1:], line, ("out", "hydra"))))
        else:
            launch.start(_study_line(words, line))
    launch.out, launch.swept = Path(out or ""), True
    return _conclude(launch, study.get("report"), line.value("report"))


def _study_line(
    sweep: list[str], line: CommandLine, passed: tuple[str, ...] = ("",)
) -> CommandLine:
    """The user's settings win, but a sweep may name its own folder, for later ones to refer to."""
    asked = [each for each in line.overrides if key_of(each).startswith(passed)]
    taken = {key_of(each) for each in asked} - {"out"}
    own = [each for each in sweep if key_of(each) not in taken]
    named = any(key_of(each) == "out" for each in own)
    return CommandLine(
        ["-m", *line.flags], own + [x for x in asked if not (named and key_of(x) == "out")]
    )


def evaluate(arguments: Sequence[str]) -> int:
    launch = Launch("evaluate", _on_stored_run)
    launch.start(_for_evaluation(_with_out(CommandLine.parse(arguments))))
    return _conclude(launch)


def _for_evaluation(line: CommandLine) -> CommandLine:
    for index, override in enumerate(line.overrides):
        key = key_of(override)
        group = key.replace("/", ".").split(".")[0]
        if "=" in override and (group not in _EVALUATION_KEYS or key == "model"):
            raise UserError(
                f"evaluate cannot change '{key}': the run fixes it. It takes run, out, split, "
                "and corpus, data, task, compensation and audio settings."
            )
        # The stored config, which holds these keys, is read only once Hydra has composed.
        if "." in key and not key.startswith("hydra") and not override.startswith(("+", "~")):
            line.overrides[index] = f"++{override}"
    if not line.flags and not line.value("run"):
        raise UserError("Name the run to evaluate, as run=outputs/try.")
    return line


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
    for folder in (CONFIG_FOLDER, Path(line.config_dir or CONFIG_FOLDER)):
        path = Path(folder, "experiment", f"{line.value('experiment')}.yaml")
        if path.is_file():
            return (yaml.safe_load(path.read_text(encoding="utf-8")) or {}).get("study")
    return None


def _on_stored_run(asked: Config) -> Config:
    """Lay what the command line asked for over the config of the run."""
    from sorilab.results.run_folder import one_run

    folder = one_run(Path(asked["run"]))
    asked["run"] = str(folder.path)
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
    if asked.keys() & {"corpus", "data"}:
        # Or models trained on different data would look like repeats of each other.
        lesson = {key: x for key, x in folder.record["settings"].items() if key.startswith("data.")}
        source = fingerprint(folder.record["corpus_fingerprint"], lesson)[:4]
        trained_on = "{corpus} {data} ".format(**folder.record["settings"]) + source
        stored["choices"].setdefault("trained_on", trained_on)
    root = stored["corpus"].get("root")
    if root and "corpus" not in asked and not Path(root).exists():
        stored["corpus"]["root"] = folder.record.get("corpus_path", root)
    if unknown := asked.get("audio", {}).keys() - _AUDIO_KEYS:
        raise UserError(f"There is no setting 'audio.{min(unknown)}'.")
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
    failed = launch.failures()
    if report and not failed:
        from sorilab.studies import write_report

        print(write_report(report, runs, Path(report_to or launch.out)), end="")
    else:
        print(as_text(lay_out(compare_runs(runs))), end="")
    print(f"Runs: {launch.out}")
    if failed:
        print(
            f"error: {failed} job(s) failed; the same command tries them again.",
            file=sys.stderr,
        )
    return 2 if failed else 0
