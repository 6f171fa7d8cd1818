"""`sorilab train`, which is also `train.py`: one run, one sweep, or a study's list of sweeps."""

import contextlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from sorilab.commands.conclusion import conclude
from sorilab.commands.evaluate import for_evaluation, on_stored_run
from sorilab.commands.launching import Launch
from sorilab.commands.overrides import CommandLine, key_of
from sorilab.commands.parser import make_parser
from sorilab.configuration import CONFIG_FOLDER
from sorilab.errors import UserError


def train(arguments: Sequence[str]) -> int:
    return conclude(launch_training(arguments))


def launch_training(arguments: Sequence[str]) -> Launch:
    line, launch = CommandLine.parse(arguments).with_out(), Launch("train")
    study = _study_of(line)
    if study is None:
        launch.start(line)
        return launch
    out, corpus = line.value("out"), line.value("corpus") or "synthetic"
    sweeps = _sweeps_of(study, line.value("corpus"))
    reuses_runs = any("{out}" in each for each in sweeps)
    if swept := reuses_runs and CommandLine(["-m"], line.overrides).swept_keys():
        raise UserError(
            f"This study's later runs build on its earlier ones, so {min(swept)} can take only one "
            "value. Run it once for each, with its own out=."
        )
    corpora = Path(os.environ.get("SORILAB_SHARED", "../shared"), "corpora")
    if any("{corpora}" in each for each in sweeps) and not corpora.is_dir():
        raise UserError(f"{corpora} does not exist; set SORILAB_SHARED, or name a corpus=.")
    for sweep in sweeps:
        words = [
            each.replace("{out}", f"{out}/{corpus}")
            .replace("{corpora}", str(corpora))
            .replace("{manifests}", f"{out}/manifests")
            for each in sweep.split()
        ]
        if words[0] == "audit":
            _audit_once(words)
        elif words[0] == "evaluate":
            evaluation = Launch("evaluate", on_stored_run, launch.name)
            evaluation.start(for_evaluation(_study_line(words[1:], line, ("out", "hydra"))))
        else:
            launch.start(_study_line(words, line))
    launch.out, launch.swept = Path(out or ""), True
    if study.get("report"):
        launch.report = study["report"], line.value("report")
    return launch


def _audit_once(words: Sequence[str]) -> None:
    """For a study that trains on a corpus as `sorilab audit --fixed` would mend it."""
    from sorilab.commands.audit import audit

    options = make_parser().parse_args(words)
    if not Path(options.fixed).exists():
        with contextlib.redirect_stdout(sys.stderr):
            audit(options)


def _sweeps_of(study: dict[str, Any], corpus: str | None) -> list[str]:
    """Each sweep in each of the settings, block by block."""
    own = study.get("sweeps_on", {}).get(corpus or "synthetic", study["sweeps"])
    blocks = [study | {"sweeps": own}]
    return [
        f"{sweep} {setting}"
        for block in (blocks if corpus else study.get("without_corpus", blocks))
        for setting in block.get("settings", [""])
        for sweep in block["sweeps"]
    ]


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


def _study_of(line: CommandLine) -> dict[str, Any] | None:
    """The list of sweeps in the chosen experiment, if it has one and is to be run."""
    if {"--cfg", "-c", "--help", "-h", "--info", "-i"} & set(line.flags):
        return None
    for folder in (CONFIG_FOLDER, Path(line.config_dir or CONFIG_FOLDER)):
        path = Path(folder, "experiment", f"{line.value('experiment')}.yaml")
        if path.is_file():
            return (yaml.safe_load(path.read_text(encoding="utf-8")) or {}).get("study")
    return None
