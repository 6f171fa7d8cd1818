"""Speakers and words that are enrolled after training, and the folder that keeps them."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import file_version, remove_scratches, write_text
from sorilab.runtime.migrations import current_format, migrated
from sorilab.runtime.state import State, as_state, from_json, from_state, read_record, to_json
from sorilab.runtime.terminal import log
from sorilab.runtime.voiceprints import Voiceprint

QUICK_COPY = ".quick-"
"""How the name of a run's exported copy of itself begins."""
Stored = Literal["enrolment", "calibration"]
_AMPLE_SECONDS = 5


@dataclass(frozen=True)
class Store:
    """It writes JSON, for a run and for an exported file alike."""

    folder: Path
    model_id: str
    """Every file carries it, so that none is used with another model."""
    read_checkpoint: Callable[[Path], State] | None = None
    """Given by a run, whose files of format 1 end in `.ckpt` and need torch."""

    def files(self, kind: Stored) -> list[Path]:
        names = {path.stem for path in (self.folder / f"{kind}s").glob("[!.]*")}
        return [path for name in sorted(names) if (path := self.path(kind, name)).exists()]

    def path(self, kind: Stored, name: str) -> Path:
        """Where the file of this name is, or would be written."""
        path = self.folder / f"{kind}s" / f"{name}.json"
        if self.read_checkpoint and not path.exists() and path.with_suffix(".ckpt").exists():
            return path.with_suffix(".ckpt")
        return path

    def load(self, kind: Stored, path: Path) -> State:
        read = self.read_checkpoint if path.suffix == ".ckpt" else None
        try:
            content = read(path) if read else from_json(path.read_bytes())
        except (ValueError, KeyError, TypeError):
            raise UserError(f"{path} is damaged.") from None
        return migrated(kind, content, path)

    def save(self, kind: Stored, name: str, content: State) -> None:
        path = self.folder / f"{kind}s" / f"{name}.json"
        write_text(path, to_json({"format_version": current_format(kind), **content}))
        path.with_suffix(".ckpt").unlink(missing_ok=True)

    def delete(self, kind: Stored, name: str) -> None:
        for ending in (".ckpt", ".json"):
            (self.folder / f"{kind}s" / f"{name}{ending}").unlink(missing_ok=True)


@contextmanager
def changing(folder: Path) -> Iterator[None]:
    """One change at a time, among all processes. It first deletes every spare copy of a voice."""
    from filelock import FileLock

    folder.mkdir(exist_ok=True)
    with FileLock(folder / ".changing.lock"):
        for each in (folder, folder / "enrolments", folder / "calibrations"):
            remove_scratches(each)
        for path in folder.glob(f"{QUICK_COPY}*"):
            path.unlink(missing_ok=True)
        yield


def speaker_name(name: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise UserError("A speaker's name must be text, and not empty.")
    return unicodedata.normalize("NFC", name)


@dataclass(frozen=True)
class Enrolment:
    """A speaker or a word. Those that came with the model have only a `state`."""

    state: State
    id: str = ""
    sources: list[State] = field(default_factory=list)
    """Where the recordings were, if all were files, so that more can be added to them."""
    voices: dict[str, State] = field(default_factory=dict)
    """By the id of a stored calibration that has its own background, the `state` under that."""
    seconds: float = 0.0
    voiceprint: Voiceprint | None = None
    """For the ready verifier, if that has heard the recordings."""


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
        entries = {path: self._entry(path) for path in self.store.files("enrolment")}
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
        entries = map(self._entry, self.store.files("enrolment"))
        return [entry["name"] for entry in entries if isinstance(entry, dict)]

    def put(self, name: str, enrolment: Enrolment | None) -> None:
        """Store a speaker. None removes them, or hides one that the checkpoint holds."""
        if enrolment is None and name not in self.trained:
            self.forget(name)
        else:
            entry = {"model": self.store.model_id, **entry_of(name, enrolment)}
            self.store.save("enrolment", _file_name(name), entry)

    def forget(self, name: str) -> None:
        """Delete what the store says of a name, a removal too."""
        self.store.delete("enrolment", _file_name(name))

    def _path(self, name: str) -> Path:
        return self.store.path("enrolment", _file_name(name))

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
        entry = self.store.load("enrolment", path)
        if entry.get("model") != self.store.model_id:
            raise UserError(f"{path} was enrolled with another run's model.")
        if not isinstance(name := entry.get("name"), str) or _file_name(name) != path.stem:
            raise UserError(f"{path} is damaged, or has been renamed.")
        if entry.get("state", ...) is not None:
            read_record(Enrolment, entry, path)
        return entry


def entry_of(name: str, enrolment: Enrolment | None) -> State:
    return {"name": name, **(as_state(enrolment) or {"state": None})}


def _laid_over(earlier: dict[str, Enrolment], entries: Iterable[State]) -> dict[str, Enrolment]:
    found = earlier | {entry["name"]: _enrolment(entry) for entry in entries}
    return {name: each for name, each in found.items() if each is not None}


def _enrolment(entry: State) -> Enrolment | None:
    return None if entry["state"] is None else from_state(Enrolment, entry)


def _file_name(name: str) -> str:
    """A hash, so that no name can become a path."""
    return fingerprint(name.encode("utf-8", "surrogatepass").hex())


@dataclass(frozen=True)
class Enrolled:
    """What `enroll` returns.

    As text, it is what the command prints. The `advice` goes to standard error.
    """

    name: str
    recordings: int
    """Of those just given, how many were used."""
    added: bool = False
    seconds: float | None = None
    """Of a speaker's speech, in their whole enrolment."""

    @property
    def advice(self) -> str:
        if self.seconds is None:
            return ""
        more = "more words, and " * (self.seconds < _AMPLE_SECONDS)
        return (
            f"The enrolment holds {self.seconds:.1f} s of speech. A claim needs about 3 s, and one "
            f"word is often undecided. To be missed less, add {more}recordings of another day, "
            "as `enroll --add` does."
        )

    def __str__(self) -> str:
        if self.added:
            return f"Added {self.recordings} recording(s) to {self.name}."
        return f"Enrolled {self.name} from {self.recordings} recording(s)."
