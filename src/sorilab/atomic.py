"""Writing files so that a reader sees the old content or the new, never a part."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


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
    for each in folder.glob(f".{'[0-9a-f]' * 32}.part"):
        each.unlink(missing_ok=True)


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
