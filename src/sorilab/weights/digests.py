"""What every source of weights shares."""

import functools
import hashlib
import os
from pathlib import Path

from sorilab.errors import UserError

FOLDER_VARIABLE = "SORILAB_WEIGHTS"


class Unavailable(UserError):
    """An encoder is not here, and cannot be fetched. A default may go on without it."""


def own_folder() -> Path | None:
    """Where the user keeps weights, for a machine with no network."""
    if not (named := os.environ.get(FOLDER_VARIABLE)):
        return None
    if not (folder := Path(named).expanduser()).is_dir():
        raise UserError(f"{FOLDER_VARIABLE}={named} is not a folder.")
    return folder


def digest_of(path: Path) -> str:
    """SHA-256. A process hashes a file again only once it has been written to."""
    facts = path.stat()
    return _digest(
        path.resolve(), facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns
    )


@functools.lru_cache(maxsize=32)
def _digest(path: Path, *facts: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
