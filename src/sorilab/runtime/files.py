"""Files: finding one by name, knowing it by its content, and writing it whole or not at all."""

import errno
import functools
import hashlib
import mmap
import os
import re
import shutil
import unicodedata
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from sorilab.runtime.errors import UserError

# An ONNX tensor that is kept apart has the key "location", and then a length and a file's name.
_EXTERNAL_DATA = re.compile(rb"\x0a\x08location\x12([\x01-\x7f]|[\x80-\xff]\x01)")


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


def file_digest(path: Path) -> str | None:
    """A hash of the file's bytes. Times and sizes are not trusted to show a change."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def external_data_digests(model: Path) -> list[str | None]:
    """Of the files in which an ONNX model keeps its weights, if it does."""
    if model.suffix.lower() != ".onnx" or not model.stat().st_size:
        return []
    with model.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as graph:
        spans = [(x.end(), x.end() + x[1][0]) for x in _EXTERNAL_DATA.finditer(graph)]
        names = {graph[start:end] for start, end in spans}
    return [file_digest(model.parent / os.fsdecode(name)) for name in sorted(names)]


def named_files(settings: Mapping[str, object]) -> dict[str, list[str | None]]:
    """The digests of each file that a setting's value happens to name."""
    paths = {k: os.path.expanduser(x) for k, x in settings.items() if isinstance(x, str | Path)}  # noqa: PTH111
    return {
        key: [file_digest(Path(path)), *external_data_digests(Path(path))]
        for key, path in paths.items()
        # A bare word, such as `mean`, is a choice even if a file has that name.
        if re.search(r"[./\\]", path) and os.path.isfile(path)  # noqa: PTH113
    }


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


@contextmanager
def atomic_path(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block ends without an exception.

    `durable` also waits for the disk. Cache entries skip that: they carry a checksum instead.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        if durable:
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
        scratch.replace(path)
        if durable:
            _sync_folder(path.parent)
    except BaseException as error:
        # Libraries such as libsndfile do not say that the disk is why they failed.
        is_full = (
            isinstance(error, Exception)
            and scratch.exists()
            and not shutil.disk_usage(path.parent).free
        )
        scratch.unlink(missing_ok=True)
        if is_full:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path)) from error
        # A failed write names no file, and the scratch's name would mean nothing to a user.
        if isinstance(error, OSError) and error.errno and error.filename in (None, str(scratch)):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise


def remove_scratches(folder: Path) -> None:
    """Those that killed writers have left. Nobody may be writing there now."""
    for path in folder.glob(f".{'[0-9a-f]' * 32}.part"):
        path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically, with the same line ends on every system."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(text.encode("utf-8", "backslashreplace"))


def _sync_folder(folder: Path) -> None:
    """So that the new name outlasts a power cut. Windows and some network disks cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def require_new_folder(path: Path) -> None:
    """It may exist, if it is empty."""
    if path.is_file() or any(path.glob("*")):
        raise UserError(f"{path} exists already; name a new or empty folder.")
