"""An exported copy inside a run, so that a command need not wait for torch again."""

import functools
from pathlib import Path

from sorilab.cache import fingerprint
from sorilab.paths import file_version
from sorilab.runtime.store import QUICK_COPY

_PACKAGE = Path(__file__).parents[2]


def copy_path(run: Path) -> Path:
    """It changes with the run's model, enrolments and calibrations, and with sorilab itself."""
    files = [run / "run.json", run / "model.ckpt", *sorted(run.glob("*/*.ckpt"))]
    versions = [(each.name, file_version(each)) for each in files]
    return run / f"{QUICK_COPY}{fingerprint(versions, _release())}.onnx"


@functools.cache
def _release() -> str:
    """Not its version, as a checkout's code changes without that."""
    return fingerprint([*map(file_version, sorted(_PACKAGE.rglob("*.py")))])
