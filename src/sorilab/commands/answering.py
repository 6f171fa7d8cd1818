"""Opening a model to answer with: a run by its quick copy, which the first command leaves."""

import contextlib
import functools
import logging
import os
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sorilab.atomic import atomic_path
from sorilab.errors import UserError
from sorilab.failures import explanation, is_out_of_memory
from sorilab.opening import open_model, version_of
from sorilab.runtime.exported.model import open_exported
from sorilab.runtime.exported.quick_copies import copy_path
from sorilab.runtime.store import changing
from sorilab.terminal import log, terminal_level


class CurrentModel:
    """Whatever is at a path at each call. A run's copy answers while it is current, and the run
    answers what the copy refuses."""

    def __init__(self, path: str, trust_code: bool, copy: Any = None) -> None:
        self._path, self._copy = Path(path).expanduser(), copy
        self._open = functools.lru_cache(1)(lambda version: open_model(path, trust_code))

    def original(self) -> Any:
        return self._open(version_of(self._path))

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            with contextlib.suppress(UserError, OSError):
                if self._copy and copy_path(self._path).name == self._copy.path.name:
                    return getattr(self._copy, name)(*arguments, **options)
            return getattr(self.original(), name)(*arguments, **options)

        return call


@contextlib.contextmanager
def answering(path: str, trust_code: bool) -> Iterator[Any]:
    run, copy = Path(path).expanduser(), None
    is_run = all((run / each).is_file() for each in ("run.json", "model.ckpt"))
    copies = is_run and os.environ.get("SORILAB_COPIES") != "0" and find_spec("sorilab.exporting")
    if copies:
        with contextlib.suppress(UserError, OSError):
            copy = open_exported(copy_path(run))
    yield (model := CurrentModel(path, trust_code, copy))
    if copies and copy is None and find_spec("onnx") and os.access(run, os.W_OK):
        # The answers are out, so nothing that goes wrong here may undo them.
        with contextlib.suppress(UserError, OSError):
            if model.can_be_copied():
                _leave_a_copy(run, trust_code)


def _leave_a_copy(run: Path, trust_code: bool) -> None:
    from sorilab.cache_contents import OLD_COPIES, clear
    from sorilab.exporting.writing import exported

    clear(OLD_COPIES)
    if (refusal := (copy := copy_path(run)).with_suffix(".refused")).exists():
        return
    log.info("Leaving a quick copy in this run, so that the next command starts at once.")
    try:
        with terminal_level(logging.ERROR):
            content = exported(run, copy.name, trust_code=trust_code).container.model
    # The tracer's errors have no base class of their own.
    except Exception as error:
        log.info("It cannot have one: %s", explanation(error) or error)
        # Memory and disk may be there next time.
        if isinstance(error, OSError) or is_out_of_memory(error):
            return
        content = None
    # Under the lock, so that no copy can bring back a voice that was removed meanwhile.
    with changing(run):
        if copy_path(run) == copy:
            with atomic_path(copy if content else refusal) as scratch:
                scratch.write_bytes(content or b"")
