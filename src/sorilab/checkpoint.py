"""`model.ckpt` and enrolment files: tensors and plain values, under a format version."""

import io
import pickle
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch

from sorilab.atomic import atomic_path
from sorilab.errors import UserError
from sorilab.results.run_folder import FOLDS
from sorilab.runtime.protocol import Store
from sorilab.state import State, as_state, from_state

CHECKPOINT_FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    """All of a run's `model.ckpt`. A field added after format 1 needs a default."""

    config: State
    frontend: State
    shared: State
    """What the model's classes share."""
    compensation: State
    enrolments: dict[str, dict[str, State]]
    """Sets of classes, by the key of the examples that they were learnt from."""
    id: str
    """Later enrolments carry it, so that they are not used with another model."""
    corpus: str
    """The training corpus's fingerprint."""
    speakers: list[str]
    """Those trained on."""
    held_out: dict[str, np.ndarray]
    """The validation scores of `targets` and `impostors`, to set thresholds from."""
    costs: dict[str, float]
    heard: list[str]
    """Digests of the training audio."""
    vocabulary: list[str]
    synthetic: bool
    code: str | None = None
    """A digest of the user's own front-end and model."""
    acoustics: State | None = None
    """How the audio sounds that the thresholds were set on."""
    confidences: np.ndarray | None = None
    """Of the validation clips in recognition and identification, to reject by."""
    surroundings: State | None = None
    """How much pause the training clips had around their speech."""
    none_confidences: np.ndarray | None = None
    """Of the validation clips that are none of the words."""
    phrases: bool = False
    """Whether each text was one class."""
    whole_code: str | None = None
    """As `code`, with the values that a notebook's classes use."""
    folder: str | None = None
    """The working folder, which the config's paths are relative to."""
    audio_rate: int | None = None
    """The usual sample rate of the training recordings."""
    spotter: State | None = None
    """Its windows, and its threshold."""
    templates: State | None = None
    """Examples of the trained words, to enrol new ones beside."""

    @classmethod
    def load(cls, run: Path) -> Self:
        if (run / FOLDS).is_dir() and not (run / "model.ckpt").exists():
            raise UserError(
                f"{run} pools several folds, and has no one model. Use a fold's, such as "
                f"{run / FOLDS / '0'}, or train without data.folds."
            )
        try:
            return from_state(cls, load_checkpoint(run / "model.ckpt"))
        except KeyError as error:
            raise UserError(f"The checkpoint is incomplete: it has no {error}.") from None

    def save(self, run: Path) -> None:
        save_checkpoint(run / "model.ckpt", as_state(self))

    def store(self, run: Path) -> Store:
        """For later enrolments and calibrations, whose files are coded like this one."""
        return Store(run, self.id, load_checkpoint, save_checkpoint)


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
