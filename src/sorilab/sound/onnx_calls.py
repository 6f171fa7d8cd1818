"""Calling an ONNX file from torch, in a way that the exporter can follow."""

from collections.abc import Callable
from typing import Any

import torch

FILE_DOMAIN = "sorilab"


class FileCall(torch.autograd.Function):
    """In a trace, one node that names the file. The exporter puts the file's nodes in its place.

    `run` gives the file's first output, from arrays for its inputs.
    """

    @staticmethod
    def forward(context: Any, run: Callable[..., Any], path: str, *given: torch.Tensor) -> Any:
        return torch.from_numpy(run(*(each.numpy() for each in given)))

    @staticmethod
    def symbolic(graph: Any, run: Any, path: str, *given: Any) -> Any:
        return graph.op(f"{FILE_DOMAIN}::File", *given, path_s=path)
