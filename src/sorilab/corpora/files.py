"""Finding the files that a corpus names, however the system that wrote the names spelt them."""

import os
import unicodedata
from pathlib import Path

from sorilab.errors import UserError
from sorilab.sound.reading import AUDIO_ENDINGS

# Listed so that they are refused by name, not passed over.
_UNREAD = (".m4a", ".aac", ".mp4", ".webm", ".wma", ".amr", ".3gp", ".caf")


def required_path(root: str | Path | None, what: str) -> Path:
    """Return `corpus.root` as an existing path. `what` says what it should name."""
    if root is None or root == "":
        raise UserError(f"This corpus needs corpus.root, the path of {what}.")
    path = find_file(Path.cwd(), os.fspath(root))
    if not path.exists():
        raise UserError(f"corpus.root={root} does not exist; it should be {what}.")
    return path


def find_file(folder: Path, written: str) -> Path:
    """Resolve `written` against `folder`, forgiving backslashes and Unicode normal forms."""
    exact = folder / os.path.expanduser(written)  # noqa: PTH111 (Path raises on an unknown user)
    if os.path.exists(exact):  # noqa: PTH110 (Path raises on a name that is too long)
        return exact
    found = folder
    for part in Path(written.replace("\\", "/")).parts:
        found = _child(found, part)
    return found


def audio_files(folder: Path) -> list[Path]:
    """Every audio file below `folder`, leaving out what systems hide there (`._x.wav`)."""
    found, visited = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = Path(parent).resolve()
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        found += [
            Path(parent, name)
            for name in names
            if not name.startswith(".") and name.lower().endswith(AUDIO_ENDINGS + _UNREAD)
        ]
    return sorted(found)


def either_ending(path: Path) -> Path:
    """Published corpora are WAV, and are often kept as FLAC to save space."""
    flac = path.with_suffix(".flac")
    return flac if not path.exists() and flac.exists() else path


def _child(folder: Path, name: str) -> Path:
    spellings = (name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name))
    for spelling in spellings:
        if os.path.exists(folder / spelling):  # noqa: PTH110
            return folder / spelling
    return folder / name
