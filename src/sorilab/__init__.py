"""Experiments in small-vocabulary speech and speaker recognition.

`train`, `create` and `evaluate` make runs, `load` opens one for use, `export` writes one as ONNX,
and `compare` gathers them into a table.
"""

import os
import sys
from typing import TYPE_CHECKING, Any

from sorilab.compatibility import MovedModules
from sorilab.errors import UserError
from sorilab.opening import open_model, resolved
from sorilab.telemetry import opt_out

if TYPE_CHECKING:
    from sorilab.api import create, evaluate, export, train
    from sorilab.results.comparison import compare
    from sorilab.trained import TrainedRun

__version__ = "0.2.0"
__all__ = ["UserError", "compare", "create", "evaluate", "export", "load", "train"]
opt_out()
sys.meta_path.append(MovedModules())


def load(run: str | os.PathLike[str], *, trust_code: bool = False) -> "TrainedRun":
    """Open a run or an exported file, to recognize, enroll, verify and identify with it.

    A run from another computer needs `trust_code` to import a module from the working folder.
    """
    (model := open_model(run, trust_code)).warm_up()
    return model


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `sorilab --help` does not wait for pandas.
    if name == "compare":
        return resolved("sorilab.results.comparison:compare", "compare")
    if name in ("train", "create", "evaluate", "export"):
        return resolved(f"sorilab.api:{name}", name)
    raise AttributeError(f"module 'sorilab' has no attribute '{name}'")
