"""`model.ckpt` and enrolment files: tensors and plain values, under a format version."""

import io
import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch

from sorilab.atomic import atomic_path
from sorilab.errors import UserError

CHECKPOINT_FORMAT = 1


def save_checkpoint(path: Path, content: dict[str, Any]) -> None:
    # Through memory, because torch reports a full disk as a stream error with no cause.
    buffer = io.BytesIO()
    torch.save({"format_version": CHECKPOINT_FORMAT, **_stored(content)}, buffer)
    with atomic_path(path) as scratch:
        scratch.write_bytes(buffer.getbuffer())


def load_checkpoint(path: Path) -> dict[str, Any]:
    """Read a checkpoint without running any code from it. Tensors come back as NumPy arrays."""
    if not path.is_file():
        raise UserError(f"{path} does not exist.")
    try:
        # torch does not check the archive's checksums.
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():
                raise zipfile.BadZipFile
        content = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise UserError(f"{path} is refused: it holds pickled code, not just tensors.") from None
    except (zipfile.BadZipFile, RuntimeError, EOFError):
        raise UserError(f"{path} is damaged, or not a sorilab checkpoint.") from None
    if not isinstance(content, dict) or not isinstance(content.get("format_version"), int):
        raise UserError(f"{path} is not a sorilab checkpoint: it has no format version.")
    if content["format_version"] > CHECKPOINT_FORMAT:
        raise UserError(
            f"{path} has format {content['format_version']}, newer than this release's "
            f"{CHECKPOINT_FORMAT}; upgrade sorilab."
        )
    return _restored(content)


def _stored(value: Any) -> Any:
    if isinstance(value, dict):
        return {_stored(key): _stored(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_stored(each) for each in value]
    if isinstance(value, np.ndarray):
        return torch.from_numpy(value.copy())
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float | torch.Tensor):
        return value
    raise TypeError(f"A checkpoint holds arrays and plain values, not {type(value).__name__}.")


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _restored(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_restored(each) for each in value]
    return value.numpy() if isinstance(value, torch.Tensor) else value
