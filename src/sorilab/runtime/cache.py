"""The disk cache: where it is, and entries that are known to be whole when read."""

import hashlib
import os
import zlib
from pathlib import Path
from typing import Any

from sorilab.runtime.errors import UserError
from sorilab.runtime.files import atomic_path

_MARK = b"SLC1"
_HEADER_BYTES = 8


def cache_root() -> Path:
    """`SORILAB_CACHE`, or the system's place for a user's caches."""
    import platformdirs

    named = os.environ.get("SORILAB_CACHE") or platformdirs.user_cache_dir("sorilab")
    return Path(named).expanduser()


def fingerprint(*parts: object) -> str:
    """A short name for plain values that changes whenever one of them does."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


class DiskCache:
    """One folder of cache entries. A missing or damaged entry reads as None."""

    def __init__(self, *names: str) -> None:
        self.folder = cache_root().joinpath(*names)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UserError(
                f"The cache {cache_root()} cannot be made ({error.strerror}); name a folder that "
                "can be written to in SORILAB_CACHE."
            ) from None

    def read(self, key: str) -> memoryview | None:
        try:
            stored = memoryview((self.folder / key).read_bytes())
        except OSError:
            return None
        content = stored[_HEADER_BYTES:]
        return content if stored[:_HEADER_BYTES] == _header(content) else None

    def write(self, key: str, content: bytes) -> None:
        with atomic_path(self.folder / key, durable=False) as scratch:
            scratch.write_bytes(_header(content) + content)

    def lock(self) -> Any:
        """Held while filling the folder, so that parallel jobs do the work once."""
        from filelock import FileLock

        return FileLock(self.folder / ".lock")


def _header(content: bytes | memoryview) -> bytes:
    return _MARK + zlib.crc32(content).to_bytes(4, "little")
