"""Running the list of sweeps that an experiment holds under `study`."""

import contextlib
import os
import pkgutil
import re
import sys
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from sorilab.commands.evaluate import for_evaluation, on_stored_run
from sorilab.commands.launching import Launch
from sorilab.commands.overrides import CommandLine, key_of
from sorilab.configuration.shipped import CONFIG_FOLDER
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log


def study_of(line: CommandLine) -> dict[str, Any] | None:
    """The list of sweeps in the chosen experiment, if it has one and is to be run."""
    if {"--cfg", "-c", "--help", "-h", "--info", "-i"} & set(line.flags):
        return None
    for folder in (CONFIG_FOLDER, Path(line.config_dir or CONFIG_FOLDER)):
        path = Path(folder, "experiment", f"{line.value('experiment')}.yaml")
        if path.is_file():
            return (yaml.safe_load(path.read_text(encoding="utf-8")) or {}).get("study")
    return None


def run_study(study: dict[str, Any], line: CommandLine, launch: Launch) -> None:
    out, usual = line.value("out") or "", "shared" if "without_corpus" in study else "synthetic"
    corpus = line.value("corpus") or usual
    sweeps = _sweeps_of(study, line)
    reuses_runs = any("{out}" in each for each in sweeps)
    if swept := reuses_runs and CommandLine(["-m"], line.overrides).swept_keys():
        raise UserError(
            f"This study's later runs build on its earlier ones, so {min(swept)} can take only one "
            "value. Run it once for each, with its own out=."
        )
    corpora = Path(os.environ.get("SORILAB_SHARED", "../shared"), "corpora")
    if any("{corpora}" in each for each in sweeps) and not corpora.is_dir():
        raise UserError(f"{corpora} does not exist; set SORILAB_SHARED, or name a corpus=.")
    for sweep in _expanded(sweeps, Path(out), corpus):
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
            launch.failed += evaluation.failed
        else:
            launch.start(_study_line(words, line))
    launch.out, launch.swept = Path(out), True
    if study.get("report"):
        launch.report = study["report"], line.value("report")


def _sweeps_of(study: dict[str, Any], line: CommandLine) -> list[str]:
    """Each sweep in each of the settings, block by block."""
    corpus = line.value("corpus")
    name = corpus or "synthetic"
    own = [*study.get("sweeps_on", {}).get(name, study["sweeps"])]
    own += study.get("more_on", {}).get(name, [])
    for package, sweeps in study.get("if_installed", {}).items():
        if find_spec(package):
            own += sweeps
        else:
            log.warning("Left out, since %s is not installed: %s", package, "; ".join(sweeps))
    blocks = [study | {"sweeps": own}]
    return [
        f"{sweep} {setting}"
        for block in (blocks if corpus else study.get("without_corpus", blocks))
        for setting in _settings_of(block, line.value("data"))
        for sweep in block["sweeps"]
    ]


def _settings_of(block: dict[str, Any], data: str | None) -> list[str]:
    """Settings that only choose among protocols give way to the one on the command line."""
    settings = block.get("settings", [""])
    if data and all(re.fullmatch(r"data=\S+( data\.\S+)*", each) for each in settings):
        return [each for each in settings if each.split()[0] == f"data={data}"] or [""]
    return settings


def _expanded(sweeps: Sequence[str], out: Path, corpus: str) -> Iterator[str]:
    """`from FUNCTION` gives way to the sweeps that it makes of this corpus's runs so far."""
    for sweep in sweeps:
        if sweep.startswith("from "):
            from sorilab.apps.studies import Study
            from sorilab.results.run_folder import find_runs

            study = Study([run for run in find_runs([out]) if run.finished], out)
            yield from pkgutil.resolve_name(sweep.split()[1])(study.where({"corpus": corpus}))
        else:
            yield sweep


def _audit_once(words: Sequence[str]) -> None:
    """For a study that trains on a corpus as `sorilab audit --fixed` would mend it."""
    from sorilab.commands.corpus import audit

    options = audit.parse("audit", words[1:])
    if not Path(options.fixed).exists():
        with contextlib.redirect_stdout(sys.stderr):
            audit.handler(options)


def _study_line(
    sweep: list[str], line: CommandLine, passed: tuple[str, ...] = ("",)
) -> CommandLine:
    """The user's settings win, but a sweep may name its own folder, for later ones to refer to."""
    asked = [override for override in line.overrides if key_of(override).startswith(passed)]
    taken = {key_of(each) for each in asked} - {"out"}
    own = [each for each in sweep if key_of(each) not in taken]
    named = any(key_of(each) == "out" for each in own)
    return CommandLine(
        ["-m", *line.flags], own + [x for x in asked if not (named and key_of(x) == "out")]
    )
