"""Tracing a function of samples into an ONNX model."""

import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch

from sorilab.errors import UserError
from sorilab.exporting.inlining import inlined
from sorilab.exporting.merging import merge_repeats
from sorilab.sound.onnx_calls import FILE_DOMAIN

_OPSET = 17
Function = Callable[..., Mapping[str, torch.Tensor]]
"""From samples [time], and any other inputs, to outputs by name."""


class _Traced(torch.nn.Module):
    def __init__(self, function: Function) -> None:
        super().__init__()
        self.function = function

    def forward(self, samples: torch.Tensor, *others: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return tuple(self.function(samples[0], *others).values())


def traced(function: Function, example: np.ndarray, **others: np.ndarray) -> onnx.ModelProto:
    """Its outputs have no stated shapes. The `others` are examples of inputs of any length."""
    samples, *more = map(torch.from_numpy, (example, *others.values()))
    # Once untraced, so that a part's refusal is seen, and what it loads is no part of the trace.
    outputs = function(samples, *more)
    buffer = io.BytesIO()
    torch.onnx.register_custom_op_symbolic("aten::mT", _last_two_swapped, _OPSET)
    with _silenced():
        try:
            # The newer exporter (as of torch 2.14) refuses every net that looks at its lengths,
            # tcresnet among them, and cannot call an encoder's ONNX file.
            torch.onnx.export(
                _Traced(function).eval(),
                (samples[None], *more),
                buffer,  # type: ignore[arg-type]
                input_names=["samples", *others],
                output_names=list(outputs),
                dynamic_axes={"samples": {1: "time"}} | {x: {0: f"{x}_time"} for x in others},
                opset_version=_OPSET,
                custom_opsets={FILE_DOMAIN: 1},
                dynamo=False,
                autograd_inlining=False,
            )
        except (RuntimeError, torch.onnx.OnnxExporterError) as error:
            cause = str(error).strip().splitlines()[0][:300]
            raise UserError(f"torch cannot write this net as ONNX: {cause}") from None
    model = onnx.load_from_string(buffer.getvalue())
    # The shapes that the trace noted may hold only for this example.
    del model.graph.value_info[:]
    for output in model.graph.output:
        output.type.tensor_type.ClearField("shape")
    merge_repeats(model.graph)
    return inlined(model)


def _last_two_swapped(graph: Any, value: Any) -> Any:
    if (rank := value.type().dim()) is None:
        return graph.op("Einsum", value, equation_s="...ij->...ji")
    return graph.op("Transpose", value, perm_i=[*range(rank - 2), rank - 1, rank - 2])


@contextmanager
def _silenced() -> Iterator[None]:
    """The exporter warns of every branch, and on failing prints the whole graph, from C++.

    The check on other lengths shows whether any branch matters.
    """
    sys.stdout.flush()
    kept = {number: os.dup(number) for number in (1, 2)}
    try:
        with warnings.catch_warnings(action="ignore"), Path(os.devnull).open("wb") as nowhere:
            for number in kept:
                os.dup2(nowhere.fileno(), number)
            yield
    finally:
        for number, original in kept.items():
            os.dup2(original, number)
            os.close(original)
