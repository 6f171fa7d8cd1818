"""`model.ckpt`: tensors and plain values, under a format version."""

import io
import pickle
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch

from sorilab.results.run_folder import FOLDS, RunFolder
from sorilab.runtime.audio.pauses import PauseRule
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.enrolments import Store
from sorilab.runtime.errors import UserError
from sorilab.runtime.failures import is_out_of_memory
from sorilab.runtime.files import atomic_path
from sorilab.runtime.migrations import current_format, migrated
from sorilab.runtime.probability import Odds
from sorilab.runtime.spotter import Spotter
from sorilab.runtime.state import State, as_state, read_record
from sorilab.runtime.templates import Templates
from sorilab.runtime.thresholds import HeldOut
from sorilab.runtime.voiceprints import Voiceprint
from sorilab.stored.trust import MODEL_PARTS, allow_code, check_stored_config

_RECORDS: dict[str, type] = {
    "held_out": HeldOut,
    "surroundings": PauseRule,
    "spotter": Spotter,
    "templates": Templates,
}


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    """All of a run's `model.ckpt`."""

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
    held_out: State
    """The validation scores of `targets` and `impostors`, to set thresholds from."""
    costs: dict[str, float]
    heard: list[str]
    """Digests of the training audio."""
    vocabulary: list[str]
    synthetic: bool
    code: str | None = None
    """A digest of the user's own front-end and model."""
    voiceprints: dict[str, Voiceprint] = field(default_factory=dict)
    """Of its own speakers, if their trials are too few to vouch for its threshold."""
    confidences: np.ndarray | None = None
    """Of the validation clips in recognition and identification, to reject by."""
    surroundings: State
    """How much pause the training clips had around their speech."""
    cut_own_corpus: bool = True
    """Whether the pauses of its own corpus were cut for its test."""
    none_confidences: np.ndarray | None = None
    """Of the validation clips that are none of the words."""
    odds: Odds | None = None
    """From a confidence to a probability."""
    listen_threshold: float | None = None
    phrases: bool = False
    """Whether each text was one class."""
    folder: str | None = None
    """The working folder, which the config's paths are relative to."""
    audio_rate: int | None = None
    """The usual sample rate of the training recordings."""
    spotter: State | None = None
    """Its windows, and its threshold."""
    templates: State | None = None
    """Examples of the trained words, to enrol new ones beside."""

    @classmethod
    def load(cls, run: Path, trust_code: bool = False) -> Self:
        """Refuses one with a value of the wrong type, or that names code which it may not run."""
        if (run / FOLDS).is_dir() and not (run / "model.ckpt").exists():
            raise UserError(
                f"{run} pools several folds, and has no one model. Use a fold's, such as "
                f"{run / FOLDS / '0'}, or train without data.folds."
            )
        if RunFolder(run).is_imported:
            raise UserError(f"{run} holds another toolkit's answers, and has no model.")
        content = migrated("checkpoint", load_checkpoint(path := run / "model.ckpt"), path)
        checkpoint = read_record(cls, content, path)
        for key, kind in _RECORDS.items():
            if content.get(key):
                read_record(kind, content[key], path)
        if not checkpoint.enrolments:
            raise UserError(f"{path} is damaged: it has no classes.")
        check_stored_config(checkpoint.config, path)
        allow_code(RunFolder(run), checkpoint.config, MODEL_PARTS, trust_code)
        return checkpoint

    def save(self, run: Path) -> None:
        save_checkpoint(run / "model.ckpt", as_state(self))

    def erase(self, run: Path, speaker: str) -> None:
        """Take one of the run's own speakers out of its file."""
        content = migrated("checkpoint", load_checkpoint(path := run / "model.ckpt"), path)
        if content.get("id") != self.id:
            raise UserError(f"{run} has been trained again since it was opened; open it again.")
        # Under other keys, as these are no longer the classes that those examples give.
        content["enrolments"] = {
            fingerprint(key): {name: x for name, x in classes.items() if name != speaker}
            for key, classes in content["enrolments"].items()
        }
        content.get("voiceprints", {}).pop(speaker, None)
        save_checkpoint(path, content)

    def store(self, run: Path) -> Store:
        """Where its later enrolments and calibrations are kept."""
        return Store(run, self.id, load_checkpoint)


def save_checkpoint(path: Path, content: dict[str, Any]) -> None:
    # Through memory, because torch reports a full disk as a stream error with no cause.
    buffer = io.BytesIO()
    torch.save({"format_version": current_format("checkpoint"), **_stored(content)}, buffer)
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
    except (zipfile.BadZipFile, RuntimeError, EOFError) as error:
        if is_out_of_memory(error):
            raise
        raise UserError(f"{path} is damaged, or not a sorilab checkpoint.") from None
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
