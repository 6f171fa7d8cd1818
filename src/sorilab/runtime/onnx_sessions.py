"""Opening ONNX models."""

import functools
import os
from pathlib import Path
from typing import Any


@functools.cache
def onnx_session(path: Path) -> Any:
    return open_session(str(path))


def open_session(model: str | bytes, threads: int = 1) -> Any:
    """By default on one thread, as clips are shared between threads instead."""
    import onnxruntime

    if os.environ.get("ORT_DISABLE_TELEMETRY") == "1":
        # For a program that imported onnxruntime before sorilab could set that.
        onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = threads, 4
    # The arena never gives back what one long recording took, and is no quicker.
    options.enable_cpu_mem_arena = options.enable_mem_pattern = False
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
