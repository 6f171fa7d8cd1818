"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from sorilab.runtime.cache import cache_root

Function = TypeVar("Function", bound=Callable[..., Any])
# Sums may be reordered, which lets loops use SIMD; infinities and NaN keep their meaning.
_REORDERING = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"nogil": True, "fastmath": _REORDERING, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the interpreter lock while running."""
    return _compiled(function)


def inlined(function: Function) -> Function:
    """Like `kernel`, for a small step that must melt into its caller's loop."""
    return _compiled(function, forceinline=True)


def exact(function: Function) -> Function:
    """Like `kernel`, with sums taken in the order written."""
    return _compiled(function, fastmath=False)


def exact_inlined(function: Function) -> Function:
    """`inlined`, for a step of an `exact` kernel."""
    return _compiled(function, forceinline=True, fastmath=False)


def _compiled(function: Function, **options: Any) -> Function:
    def compiled(cache: bool) -> Function:
        return numba.njit(**(_OPTIONS | options), cache=cache)(function)

    try:
        return compiled(cache=True)
    except RuntimeError:
        # Numba can write neither beside the source nor in the home folder, as in a container.
        numba.config.CACHE_DIR = str(cache_root() / "kernels")
    try:
        return compiled(cache=True)
    except RuntimeError:
        return compiled(cache=False)
