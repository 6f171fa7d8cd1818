"""Experiments in small-vocabulary speech and speaker recognition.

`train`, `create` and `evaluate` make runs, `load` opens one for use, `export` writes one as ONNX,
and `compare` gathers them into a table.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from sorilab.runtime import __version__ as __version__
from sorilab.runtime.errors import UserError, needs_the_whole
from sorilab.runtime.telemetry import opt_out

if TYPE_CHECKING:
    from sorilab.api import create, evaluate, export, train
    from sorilab.results.comparison import compare
    from sorilab.trained import TrainedRun

__all__ = ["UserError", "compare", "create", "evaluate", "export", "load", "train"]
opt_out()


def load(run: str | os.PathLike[str], *, trust_code: bool = False) -> "TrainedRun":
    """Open a run or an exported file, to use its model.

    Args:
        run: A run's folder, or an `.onnx` file.
        trust_code: Let a run from another computer import modules from the working folder.

    Returns:
        A `TrainedRun`, or for a file an `ExportedModel`. Both have the methods of `Recognizer`.

    Example:
        ```python
        run = sorilab.load("words")
        print(run.recognize("recordings/s00/3_1.wav"))
        ```
    """
    from sorilab.runtime.exported.model import names_exported_file, open_exported

    model: Any
    if names_exported_file(run):
        model = open_exported(run)
    else:
        trained = _imported("sorilab.trained", f"{run} is no .onnx file, and a run")
        model = trained.TrainedRun(run, trust_code=trust_code)
    model.warm_up()
    return model


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `sorilab --help` does not wait for pandas.
    if name == "compare":
        return _imported("sorilab.results.comparison", name).compare
    if name in ("train", "create", "evaluate", "export"):
        return getattr(_imported("sorilab.api", name), name)
    raise AttributeError(f"module 'sorilab' has no attribute '{name}'")


def _imported(module: str, purpose: str) -> Any:
    """The light install has only this file and `runtime`."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if not (error.name or "").startswith("sorilab."):
            raise
        raise needs_the_whole(purpose) from None
