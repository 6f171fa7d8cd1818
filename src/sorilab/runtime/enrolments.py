"""Speakers enrolled into a finished run. Each has a file, so two enrolments never collide."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from sorilab.cache import fingerprint
from sorilab.errors import UserError
from sorilab.paths import file_version
from sorilab.runtime.store import Store
from sorilab.runtime.voiceprints import Voiceprint
from sorilab.state import State, as_state, from_state, read_record
from sorilab.terminal import log


def speaker_name(name: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise UserError("A speaker's name must be text, and not empty.")
    return unicodedata.normalize("NFC", name)


@dataclass(frozen=True)
class Enrolment:
    """The checkpoint's own speakers have only a `state`; the first release's files, an id too."""

    state: State
    id: str = ""
    sources: list[State] = field(default_factory=list)
    """Where the recordings were, if all were files, so that more can be added to them."""
    voices: dict[str, State] = field(default_factory=dict)
    """By the id of a stored calibration that has its own background, the `state` under that."""
    seconds: float = 0.0
    voiceprint: Voiceprint | None = None
    """For the ready verifier. Earlier releases stored none."""


class AlreadyEnrolled(UserError):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"'{name}' is enrolled already. To discard that enrolment for this one, give --replace "
            "(in Python, replace=True); to keep both, --add."
        )


class Enrolments:
    """The speakers of the checkpoint, with later enrolments and removals laid over them.

    A file that cannot be used costs only the speaker whom it is named after.
    """

    def __init__(self, store: Store, trained: dict[str, State], later: Sequence[State]) -> None:
        self.store, self._opened = store, dict[Path, tuple[object, State | str]]()
        self.trained = _laid_over({name: Enrolment(x) for name, x in trained.items()}, later)

    def all(self) -> dict[str, Enrolment]:
        entries = {path: self._entry(path) for path in self.store.enrolment_files()}
        lost = {path for path, entry in entries.items() if isinstance(entry, str)}
        trained = {k: x for k, x in self.trained.items() if not lost or self._path(k) not in lost}
        return _laid_over(trained, (x for x in entries.values() if isinstance(x, dict)))

    def get(self, name: str) -> Enrolment | None:
        if isinstance(entry := self._entry(self._path(name)), str):
            raise UserError(f"{entry} It is the enrolment of '{name}': remove it, or replace it.")
        return _enrolment(entry) if entry else self.trained.get(name)

    def has(self, name: str) -> bool:
        """Also if their file cannot be used."""
        return isinstance(self._entry(self._path(name)), str) or self.get(name) is not None

    def changed(self) -> list[str]:
        """The names that the store's files enrol or remove."""
        entries = map(self._entry, self.store.enrolment_files())
        return [each["name"] for each in entries if isinstance(each, dict)]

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

    def _entry(self, path: Path) -> State | str | None:
        """Text says why the file cannot be used. Another process may remove it at any moment."""
        if (version := file_version(path)) is None:
            self._opened.pop(path, None)
            return None
        if (opened := self._opened.get(path)) is None or opened[0] != version:
            try:
                opened = version, self._read(path)
            except (UserError, OSError) as error:
                if file_version(path) != version:
                    return self._entry(path)
                log.warning("%s Its enrolment is left out.", cause := f"{str(error).rstrip('.')}.")
                opened = version, cause
            self._opened[path] = opened
        return opened[1]

    def _read(self, path: Path) -> State:
        entry = self.store.load(path)
        if entry.get("model") != self.store.model_id:
            raise UserError(f"{path} was enrolled with another run's model.")
        if not isinstance(name := entry.get("name"), str) or self._path(name).name != path.name:
            raise UserError(f"{path} is damaged, or has been renamed.")
        if entry.get("state", ...) is not None:
            read_record(Enrolment, entry, path)
        return entry


def entry_of(name: str, enrolment: Enrolment | None) -> State:
    return {"name": name, **(as_state(enrolment) or {"state": None})}


def _laid_over(earlier: dict[str, Enrolment], entries: Iterable[State]) -> dict[str, Enrolment]:
    found = earlier | {each["name"]: _enrolment(each) for each in entries}
    return {name: each for name, each in found.items() if each is not None}


def _enrolment(entry: State) -> Enrolment | None:
    if entry["state"] is None:
        return None
    return replace(from_state(Enrolment, entry), id=entry.get("id") or entry["name"])
