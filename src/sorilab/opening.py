"""Reaching the parts of sorilab on first use. The light install has only some of them."""

import importlib
import os
from pathlib import Path
from typing import Any

from sorilab.errors import UserError
from sorilab.paths import file_version


def names_exported_file(path: Path) -> bool:
    """It need not exist. A run's folder may end in `.onnx` too."""
    return path.suffix.lower() == ".onnx" and not path.is_dir()


def open_model(path: str | os.PathLike[str], trust_code: bool = False) -> Any:
    """An exported file, or a run."""
    if names_exported_file(Path(path).expanduser()):
        return resolved("sorilab.runtime.exported.model:open_exported", "")(path)
    run = resolved("sorilab.trained:TrainedRun", f"{path} is no .onnx file, and a run")
    return run(path, trust_code=trust_code)


def version_of(path: Path) -> object:
    """It changes when the run is trained again, or the file is exported again."""
    files = [path] if names_exported_file(path) else sorted(path.rglob("model.ckpt"))
    return tuple(map(file_version, files))


def resolved(name: str, purpose: str) -> Any:
    """What `module:name` names."""
    module, _, member = name.partition(":")
    try:
        return getattr(importlib.import_module(module), member)
    except ModuleNotFoundError as error:
        if not (error.name or "").startswith("sorilab."):
            raise
        raise UserError(
            f"{purpose} needs the whole of sorilab. This is sorilab-runtime, for exported files."
        ) from None
