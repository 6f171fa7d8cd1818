"""Finding a corpus's folder, and the audio below it."""

import os
from pathlib import Path
from typing import NamedTuple

from sorilab.corpora.archives import is_archive, unpacked
from sorilab.runtime.audio.reading import is_audio
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.files import find_file

_SYSTEM_FOLDERS = ("__MACOSX", ".git", ".svn")
_SYSTEM_FILES = (".ds_store", "thumbs.db", "desktop.ini")


def required_path(root: str | Path | None, what: str) -> Path:
    """`corpus.root` as an existing path, unpacked if an archive. `what` is what it should be."""
    if root is None or root == "":
        raise UserError(f"This corpus needs corpus.root, the path of {what}.")
    path = find_file(Path.cwd(), os.fspath(root))
    if not path.exists():
        raise UserError(f"corpus.root={root} does not exist; it should be {what}.")
    return unpacked(path) if is_archive(path) else path


class Listing(NamedTuple):
    audio: list[Path]
    others: list[Path]
    """Neither audio nor what systems leave in folders."""
    hidden: list[Path]
    """Audio that is hidden, or lies in a hidden folder."""

    def notes(self, folder: Path) -> list[str]:
        kinds = {"that are not audio": self.others, "of audio that are hidden": self.hidden}
        return [
            f"Left out {len(own)} file(s) {kind}: {some_of([x.relative_to(folder) for x in own])}."
            for kind, own in kinds.items()
            if own
        ]


def list_files(folder: Path) -> Listing:
    """Every file below `folder`. Audio is known by its ending, or else by its content."""
    listing, visited = Listing([], [], []), set()

    def refuse(error: OSError) -> None:
        raise UserError(f"{error.filename}: cannot be listed ({error.strerror}).")

    if not folder.is_dir():
        return listing
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := Path(parent).resolve()) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if name not in _SYSTEM_FOLDERS)
        is_hidden = any(part.startswith(".") for part in Path(parent).relative_to(folder).parts)
        for name in names:
            if name.startswith("._") or name.lower() in _SYSTEM_FILES:
                continue
            path, hidden = Path(parent, name), is_hidden or name.startswith(".")
            if is_audio(path):
                (listing.hidden if hidden else listing.audio).append(path)
            elif not hidden:
                listing.others.append(path)
    return Listing(*map(sorted, listing))


def audio_files(folder: Path) -> list[Path]:
    """Every audio file below `folder` that is not hidden."""
    return list_files(folder).audio


def either_ending(path: Path) -> Path:
    """Published corpora are WAV, and are often kept as FLAC to save space."""
    flac = path.with_suffix(".flac")
    return flac if not path.exists() and flac.exists() else path
