"""Compiling the default command's kernels in a process of their own, while a first run prepares.

It only fills Numba's cache. Whatever is missing there, the run compiles for itself as usual.
"""

import importlib
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

_ROWS, _FLOATS, _WHOLES, _DOUBLES = "f4[:, ::1]", "f4[::1]", "i8[::1]", "f8[::1]"
# In the order of their use. The nets' sizes are part of the types; these are the default ones.
SIGNATURES = {
    "framing.cut_frames": f"{_FLOATS}, i8, {_FLOATS}, f8, f8, b1, {_ROWS}, {_FLOATS}",
    "bands._band_levels": f"{_ROWS}, {_ROWS}, b1, {_ROWS}, {_WHOLES}",
    "backprop.train_epoch": f"{_ROWS}, {_ROWS}, {_WHOLES}, {_ROWS}, {_ROWS}, {_ROWS}, {_WHOLES}, "
    f"{_DOUBLES}, f8, f8, f8, b1, f8, f8, UniTuple(UniTuple(i8, 3), 2)",
    "binary_nets.train_lanes": f"{_ROWS}, i4[::1], {_WHOLES}, {_WHOLES}, {_ROWS}, {_ROWS}, f8, f8, "
    f"f8, b1, {_DOUBLES}, f8, {_DOUBLES}, {_WHOLES}, Tuple((UniTuple(i8, 2), UniTuple(i8, 7)))",
}
MODEL = "sorilab.models.ContinuantMlp"


def start_compiling() -> subprocess.Popen[bytes] | None:
    """None if there is nothing to compile, or nowhere to keep it."""
    if not any(map(_awaits_compiling, SIGNATURES)):
        return None
    # The run reports any failure, when it meets the same one.
    quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    command = [sys.executable, "-m", __name__]
    return subprocess.Popen(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, **quiet)


def _kernel(name: str) -> Any:
    module, function = name.split(".")
    return getattr(importlib.import_module(f"sorilab.kernels.{module}"), function)


def _awaits_compiling(name: str) -> bool:
    kernel = _kernel(name)
    # With NUMBA_DISABLE_JIT it is a plain function.
    if not hasattr(kernel, "stats") or not (folder := kernel.stats.cache_path):
        return False
    written = Path(kernel.py_func.__code__.co_filename).stat().st_mtime
    return not any(x.stat().st_mtime >= written for x in Path(folder).glob(f"{name}-*.nbi"))


if __name__ == "__main__":
    from numba.core.sigutils import normalize_signature

    for name, signature in SIGNATURES.items():
        # The cache files a kernel under its signature as given, and a call gives a tuple of types.
        _kernel(name).compile(normalize_signature(f"({signature})")[0])
