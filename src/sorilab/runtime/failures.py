"""One message for each failure that is no fault of the program."""

import errno
import os
from pathlib import Path

from sorilab.runtime.cache import cache_root
from sorilab.runtime.errors import UserError

# torch, onnxruntime, C++ and joblib report it in words, under their general classes of error.
_NO_MEMORY = (
    "allocate memory",
    "not enough memory",
    "out of memory",
    "bad_alloc",
    "bad allocation",
    "excessive memory usage",
)


def explanation(error: BaseException) -> str | None:
    """For a user's mistake, or a lack of memory or disk. None for anything else."""
    if isinstance(error, UserError):
        return str(error)
    if is_out_of_memory(error):
        return "Out of memory. Close other programs, or use less audio or a smaller model."
    if isinstance(error, OSError):
        return _full_disk(error) if error.errno in (errno.ENOSPC, errno.EDQUOT) else str(error)
    return None


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or any(x in str(error).lower() for x in _NO_MEMORY)


def _full_disk(error: OSError) -> str:
    cure = "`sorilab cache clear` empties it, and SORILAB_CACHE names another folder"
    if not error.filename:
        return f"A disk is full. If it is that of the cache, {cache_root()}: {cure}."
    if (path := Path(os.fsdecode(error.filename))).is_relative_to(cache_root()):
        return f"The disk of the cache, {cache_root()}, is full: {cure}."
    return f"The disk is full, so {path} could not be written ({error.strerror})."
