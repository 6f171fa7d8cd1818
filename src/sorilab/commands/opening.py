"""Opening a model for a command. A run keeps an exported copy, which starts without torch."""

import contextlib
import functools
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from sorilab import load
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.enrolments import QUICK_COPY, changing
from sorilab.runtime.errors import UserError
from sorilab.runtime.exported.model import makes_copies, open_exported, version_of
from sorilab.runtime.failures import explanation, is_out_of_memory
from sorilab.runtime.files import atomic_path, file_version
from sorilab.runtime.terminal import log, terminal_level

_PACKAGE = Path(__file__).parents[1]


def copy_path(run: Path) -> Path:
    """It changes with the run's model, enrolments and calibrations, and with sorilab itself."""
    stored = [*run.glob("enrolments/[!.]*"), *run.glob("calibrations/[!.]*")]
    files = [run / "run.json", run / "model.ckpt", *sorted(stored)]
    versions = [(file.name, file_version(file)) for file in files]
    return run / f"{QUICK_COPY}{fingerprint(versions, _release())}.onnx"


@functools.cache
def _release() -> str:
    """Not its version, as a checkout's code changes without that."""
    return fingerprint([*map(file_version, sorted(_PACKAGE.rglob("*.py")))])


class CurrentModel:
    """Whatever is at a path at each call. A run's copy answers while it is current, and the run
    answers what the copy refuses."""

    def __init__(self, path: str, trust_code: bool, copy: Any = None) -> None:
        self._path, self._copy = Path(path).expanduser(), copy
        self._open = functools.lru_cache(1)(lambda version: load(path, trust_code=trust_code))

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
def opened(path: str, trust_code: bool, only_answers: bool) -> Iterator[Any]:
    """A run or an exported file. A quick copy serves a command that `only_answers`."""
    if not only_answers:
        yield load(path, trust_code=trust_code)
        return
    run, copy = Path(path).expanduser(), None
    is_run = all((run / each).is_file() for each in ("run.json", "model.ckpt"))
    copies = is_run and makes_copies()
    if copies:
        with contextlib.suppress(UserError, OSError):
            copy = open_exported(copy_path(run))
    yield (model := CurrentModel(path, trust_code, copy))
    if copies and copy is None and os.access(run, os.W_OK):
        # The answers are out, so nothing that goes wrong here may undo them.
        with contextlib.suppress(UserError, OSError):
            if model.can_be_copied():
                _leave_a_copy(run, trust_code)


def _leave_a_copy(run: Path, trust_code: bool) -> None:
    from sorilab.exporting.writing import exported
    from sorilab.stored.cache_contents import OLD_COPIES, clear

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
