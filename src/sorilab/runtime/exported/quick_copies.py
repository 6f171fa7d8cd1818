"""An exported copy of a run in the cache, so that a command need not wait for torch again."""

import contextlib
import functools
import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sorilab.cache import cache_root, fingerprint
from sorilab.errors import UserError
from sorilab.runtime.exported.model import open_exported

_PACKAGE = Path(__file__).parents[2]


def copies_folder(run: Path) -> Path:
    return cache_root() / "copies" / fingerprint(os.path.realpath(run))


def copy_path(run: Path) -> Path:
    """It changes with the run's model, enrolments and calibrations, and with sorilab itself."""
    files = [run / "run.json", run / "model.ckpt", *sorted(run.glob("*/*.ckpt"))]
    versions = [(x.name, (y := x.stat()).st_ino, y.st_ctime_ns, y.st_size) for x in files]
    return copies_folder(run) / f"{fingerprint(versions, _release())}.onnx"


def forget_copies(run: Path) -> None:
    shutil.rmtree(copies_folder(run), ignore_errors=True)


@functools.cache
def _release() -> int:
    """Not its version, as a checkout's code changes without that."""
    return max(each.stat().st_ctime_ns for each in _PACKAGE.rglob("*.py"))


class CopyOrRun:
    """It answers from the copy while that is current, and asks the run what the copy refuses."""

    def __init__(self, run: Path, open_run: Callable[[], Any]) -> None:
        self._folder, self._open_run = run, functools.cache(open_run)
        self._copy = open_exported(copy_path(run))

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            with contextlib.suppress(UserError, OSError):
                if copy_path(self._folder).name == self._copy.path.name:
                    return getattr(self._copy, name)(*arguments, **options)
            return getattr(self._open_run(), name)(*arguments, **options)

        return call
