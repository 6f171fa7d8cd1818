"""Finding a file, however the system that wrote its name spelt it."""

import os
import unicodedata
from pathlib import Path


def find_file(folder: Path, written: str) -> Path:
    """Resolve `written` against `folder`, forgiving backslashes and Unicode normal forms."""
    exact = folder / os.path.expanduser(written)  # noqa: PTH111 (Path raises on an unknown user)
    if os.path.exists(exact):  # noqa: PTH110 (Path raises on a name that is too long)
        return exact
    found = folder
    for part in Path(written.replace("\\", "/")).parts:
        found = _child(found, part)
    return found


def _child(folder: Path, name: str) -> Path:
    spellings = (name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name))
    for spelling in spellings:
        if os.path.exists(folder / spelling):  # noqa: PTH110
            return folder / spelling
    return folder / name


def file_version(path: Path) -> tuple[int, int, int] | None:
    """It changes when the file is written or replaced, but not when it is moved. None if gone."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
