"""Opening ONNX models."""

import functools
from pathlib import Path
from typing import Any


@functools.cache
def onnx_session(path: Path) -> Any:
    return open_session(str(path))


def open_session(model: str | bytes, threads: int = 1) -> Any:
    """By default on one thread, as clips are shared between threads instead."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = threads, 4
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
