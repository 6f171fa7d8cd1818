"""`sorilab.train`, `create`, `evaluate` and `export`: those commands, for notebooks and scripts."""

import logging
import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sorilab.commands.evaluate import launch_evaluation
from sorilab.commands.launching import Launch
from sorilab.commands.train import create_run, launch_training
from sorilab.results.run_folder import RunFolder, find_runs
from sorilab.runtime.errors import UserError
from sorilab.runtime.recordings import Audio, one_or_many
from sorilab.runtime.terminal import log, log_to_terminal
from sorilab.trained import StoredRun, TrainedRun

# Spaces before a key or a flag, unless they are within quotes.
_BEFORE_A_SETTING = re.compile(
    r"(?<=--like)\s+|\s+(?=[+~]*[\w./]+=|--?[a-z]+(?:\s|$))(?=[^']*(?:'[^']*'[^']*)*$)"
)


def train(*overrides: str, **settings: Any) -> Any:
    """Train and test a model, as `sorilab train` does.

    Args:
        *overrides: The command line's words, such as `"model=hmm"`. With `"-m"` it is a sweep.
        **settings: The same as keywords, such as `model="hmm"`. `like` is a run to repeat.

    Returns:
        The opened run; for a sweep, a list of them.

    Example:
        ```python
        run = sorilab.train("model=hmm data=as_is corpus=folder corpus.root=recordings", seed=1)
        print(run.results)
        ```
    """
    like = ["--like", os.fspath(settings.pop("like"))] if "like" in settings else []
    return _opened(launch_training([*like, *_arguments(overrides, settings)]))


def create(
    out: str | os.PathLike[str],
    *,
    speakers: bool = False,
    words: Sequence[str] | None = None,
    language: str | None = None,
    int8: bool = False,
) -> TrainedRun:
    """Write a run that needs no corpus and no training.

    Args:
        out: The run's folder.
        speakers: Make the ready verifier, with nobody enrolled.
        words: Or make a recogniser of these words and phrases, from their text alone.
        language: Whisper's code for theirs, such as `ko`. For plain ASCII it is `en` by default.
        int8: Compute the words' scores in eight bits, which is quicker.

    Returns:
        The opened run.

    Example:
        ```python
        gate = sorilab.create("gate", speakers=True)
        print(gate.speakers())
        ```
    """
    _show_the_log()
    return TrainedRun(create_run(Path(out), speakers, words, language, int8))


def evaluate(*overrides: str | os.PathLike[str], **settings: Any) -> Any:
    """Test a stored run again, as `sorilab evaluate` does.

    Args:
        *overrides: The run, and then the command line's words.
        **settings: The same as keywords. `run` may be one, and `trust_code` is as in `load`.

    Returns:
        The new run; for a sweep, a list of them.

    Example:
        ```python
        noisy = sorilab.evaluate("words", "data.snr=10")
        print(noisy.results)
        ```
    """
    words = [os.fspath(override) for override in overrides]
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
    """Write a run as one ONNX file, and check that it gives the run's scores.

    Args:
        run: The run, or its folder.
        out: The file to write.
        false_accept: The percentage of impostors that a verifier's threshold lets in; by default 1.
        check: Recordings to check the file on, besides synthetic syllables.
        sample_rate: That of any arrays in `check`.
        int8: Quantise its nets, and log what that costs on the run's validation clips.
        trust_code: Let a run from another computer import modules from the working folder.

    Returns:
        The largest difference between the file's scores and the run's.

    Example:
        ```python
        sorilab.export("words", "words.onnx")
        print(sorilab.load("words.onnx").words())
        ```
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
    words = [word for override in overrides for word in _BEFORE_A_SETTING.split(override.strip())]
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
    if failed := launch.failures(runs):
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
