"""Speakers enrolled into a finished run. Each has a file, so two enrolments never collide."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sorilab.cache import fingerprint
from sorilab.errors import UserError
from sorilab.runtime.protocol import Store
from sorilab.state import State, as_state


def speaker_name(name: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise UserError("A speaker's name must be text, and not empty.")
    return unicodedata.normalize("NFC", name)


@dataclass(frozen=True)
class Enrolment:
    """The checkpoint's own speakers have only a `state`; the first release's files, an id too."""

    state: State
    id: str = ""
    profiles: np.ndarray | None = None
    """How the recordings sound."""
    sources: list[State] = field(default_factory=list)
    """Where the recordings were, if all were files, so that a calibration can enrol them again."""
    voices: dict[str, State] = field(default_factory=dict)
    """By calibration."""
    seconds: float = 0.0


class Enrolments:
    """The speakers of the checkpoint, with later enrolments and removals laid over them."""

    def __init__(self, store: Store, trained: dict[str, State], later: Sequence[State]) -> None:
        self.store, self._opened = store, dict[Path, tuple[object, State]]()
        self.trained = _laid_over({name: Enrolment(x) for name, x in trained.items()}, later)

    def all(self) -> dict[str, Enrolment]:
        return _laid_over(
            self.trained, filter(None, map(self._entry, self.store.enrolment_files()))
        )

    def get(self, name: str) -> Enrolment | None:
        entry = self._entry(self._path(name))
        return _enrolment(entry) if entry else self.trained.get(name)

    def put(self, name: str, enrolment: Enrolment | None) -> None:
        """Store a speaker. None removes them, or hides one that the checkpoint holds."""
        if enrolment is None and name not in self.trained:
            self._path(name).unlink(missing_ok=True)
        else:
            entry = {"model": self.store.model_id, **entry_of(name, enrolment)}
            self.store.save(self._path(name), entry)

    def _path(self, name: str) -> Path:
        # Named by a hash, so that no name can become a path.
        hashed = fingerprint(name.encode("utf-8", "surrogatepass").hex())
        return self.store.folder / "enrolments" / f"{hashed}{self.store.ending}"

    def _entry(self, path: Path) -> State | None:
        try:
            status = path.stat()
        except FileNotFoundError:
            return None
        version = status.st_ino, status.st_mtime_ns, status.st_size
        if self._opened.get(path, (None,))[0] != version:
            entry = self.store.load(path)
            if entry.get("model") != self.store.model_id:
                raise UserError(f"{path} was enrolled with another run's model; remove the file.")
            self._opened[path] = version, entry
        return self._opened[path][1]


def entry_of(name: str, enrolment: Enrolment | None) -> State:
    return {"name": name, **(as_state(enrolment) or {"state": None})}


def _laid_over(earlier: dict[str, Enrolment], entries: Iterable[State]) -> dict[str, Enrolment]:
    found = earlier | {each["name"]: _enrolment(each) for each in entries}
    return {name: each for name, each in found.items() if each is not None}


def _enrolment(entry: State) -> Enrolment | None:
    if entry["state"] is None:
        return None
    added = {
        key: entry[key] for key in ("profiles", "sources", "voices", "seconds") if key in entry
    }
    return Enrolment(entry["state"], entry.get("id") or entry["name"], **added)
