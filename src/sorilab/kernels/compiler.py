"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
# Sums may be reordered, which lets loops use SIMD; infinities and NaN keep their meaning.
_REORDERING = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"cache": True, "nogil": True, "fastmath": _REORDERING, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the interpreter lock while running."""
    return numba.njit(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Like `kernel`, for a small step that must melt into its caller's loop."""
    return numba.njit(**_OPTIONS, forceinline=True)(function)


def exact(function: Function) -> Function:
    """Like `kernel`, with sums taken in the order written."""
    return numba.njit(**(_OPTIONS | {"fastmath": False}))(function)
