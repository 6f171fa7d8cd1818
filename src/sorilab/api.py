"""`sorilab.train`, `create`, `evaluate` and `export`: those commands, for notebooks and scripts."""

import logging
import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sorilab.commands.create import create_run
from sorilab.commands.evaluate import launch_evaluation
from sorilab.commands.launching import Launch
from sorilab.commands.train import launch_training
from sorilab.errors import UserError
from sorilab.results.run_folder import RunFolder, find_runs
from sorilab.runtime.recordings import Audio, one_or_many
from sorilab.terminal import log, log_to_terminal
from sorilab.trained import StoredRun, TrainedRun

# Spaces before a key or a flag, unless they are within quotes.
_BEFORE_A_SETTING = re.compile(r"\s+(?=[+~]*[\w./]+=|--?[a-z]+(?:\s|$))(?=[^']*(?:'[^']*'[^']*)*$)")


def train(*overrides: str, **settings: Any) -> Any:
    """Run `sorilab train`, and return the opened run; for a sweep, a list of them.

    `train("model=hmm", "data=digits1")` and `train(model="hmm", data="digits1")` are the same.
    """
    return _opened(launch_training(_arguments(overrides, settings)))


def create(out: str | os.PathLike[str], *, speakers: bool = False) -> TrainedRun:
    """Write a run with no corpus and no training, and open it. For `speakers` it is the ready
    verifier, with nobody enrolled."""
    _show_the_log()
    return TrainedRun(create_run(Path(out), speakers))


def evaluate(*overrides: str | os.PathLike[str], **settings: Any) -> Any:
    """Run `sorilab evaluate`. The run may come first, or as `run=`.

    `trust_code=True` is as in `sorilab.load`.
    """
    words = [os.fspath(each) for each in overrides]
    if words and (not isinstance(overrides[0], str) or not re.match(r"-|[+~]*[\w./]+=", words[0])):
        settings = {"run": words.pop(0)} | settings
    return _opened(launch_evaluation(_arguments(words, settings)))


def export(
    run: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    false_accept: float | None = None,
    check: Sequence[Audio] = (),
    sample_rate: int | None = None,
    int8: bool = False,
    trust_code: bool = False,
) -> float:
    """Write a run as one ONNX file. Returns its scores' largest difference from the run's.

    A verifier's threshold is for `false_accept` percent, or by default 1. The file is checked on
    made-up syllables, and on any recordings in `check`; `sample_rate` is that of arrays there.
    `int8` quantises its nets, and logs what that costs on the run's validation clips.
    `trust_code` is as in `sorilab.load`.
    """
    from sorilab.exporting.writing import export_run

    if int8:
        _show_the_log()
    return export_run(run, out, false_accept, one_or_many(check), sample_rate, int8, trust_code)


def _show_the_log() -> None:
    if not log.handlers:
        log_to_terminal(logging.INFO)


def _arguments(overrides: Sequence[str], settings: Mapping[str, Any]) -> list[str]:
    _show_the_log()
    words = [word for each in overrides for word in _BEFORE_A_SETTING.split(each.strip())]
    return [*words, *(f"{key}={_text(value)}" for key, value in settings.items())]


def _text(value: Any) -> str:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return "[" + ",".join(repr(x) if isinstance(x, str) else _text(x) for x in value) + "]"
    return "null" if value is None else str(value)


def _opened(launch: Launch) -> StoredRun | list[StoredRun] | None:
    if launch.out is None:
        return None
    if not launch.swept:
        return _run(RunFolder(launch.out))
    runs = find_runs([launch.out])
    if failed := launch.failures():
        causes = sorted({run.record.get("cause", "") for run in runs if not run.finished})
        raise UserError(f"{failed} job(s) in {launch.out} failed: {'; '.join(causes)}")
    if report := launch.write_report(runs):
        print(report, end="", file=sys.stderr)
    return [_run(run) for run in runs if run.finished]


def _run(folder: RunFolder) -> StoredRun:
    """Pooled folds have results, but no one model to use."""
    if "folds" in folder.record:
        return StoredRun(folder.path)
    # Its code is what the caller has just named, or trusted.
    return TrainedRun(folder.path, trust_code=True)
