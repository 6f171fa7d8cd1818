"""Opening a model to answer with: a run by its quick copy, which the first command leaves."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sorilab.errors import UserError
from sorilab.opening import open_model
from sorilab.runtime.exported.quick_copies import CopyOrRun, copy_path, forget_copies
from sorilab.terminal import log, terminal_level


def opened(path: str) -> Any:
    # As in training, a user's own classes may lie in the working folder.
    sys.path.append(str(Path.cwd()))
    return open_model(path)


@contextlib.contextmanager
def answering(path: str) -> Iterator[Any]:
    run = Path(path).expanduser()
    is_run = all((run / each).is_file() for each in ("run.json", "model.ckpt"))
    if not (is_run and os.environ.get("SORILAB_COPIES") != "0" and find_spec("sorilab.exporting")):
        yield opened(path)
        return
    try:
        copy = CopyOrRun(run, lambda: opened(path))
    except (UserError, OSError):
        copy = None
    yield copy or (model := opened(path))
    if copy is None and find_spec("onnx") and model.can_be_copied():
        # The answers are out, so nothing that goes wrong here may undo them.
        with contextlib.suppress(OSError):
            _leave_a_copy(run)


def _leave_a_copy(run: Path) -> None:
    if (refusal := (copy := copy_path(run)).with_suffix(".refused")).exists():
        return
    from sorilab.exporting.writing import export_run

    forget_copies(run)
    copy.parent.mkdir(parents=True, exist_ok=True)
    log.info("Leaving a copy of this run in the cache, so that the next command starts at once.")
    try:
        with terminal_level(logging.ERROR):
            export_run(run, copy)
    # The tracer's errors have no base class of their own.
    except Exception as error:
        log.info("It cannot have one: %s", error)
        refusal.touch()
    if copy_path(run) != copy:
        forget_copies(run)
