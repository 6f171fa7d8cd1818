"""Tracing a function of samples into an ONNX model."""

import copy
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch

from sorilab.errors import UserError
from sorilab.frontends.encoders.onnx_files import FILE_DOMAIN

_OPSET = 17


class _Traced(torch.nn.Module):
    def __init__(self, scores: Callable[[torch.Tensor], torch.Tensor]) -> None:
        super().__init__()
        self.scores = scores

    def forward(self, samples: torch.Tensor) -> torch.Tensor:
        return self.scores(samples[0]).reshape(1, -1)


def traced(scores: Callable[[torch.Tensor], torch.Tensor], example: np.ndarray) -> onnx.ModelProto:
    """`scores` takes samples [time] to [classes]."""
    # Once untraced, so that a part's refusal is seen, and what it loads is no part of the trace.
    classes = len(scores(torch.from_numpy(example)))
    buffer = io.BytesIO()
    torch.onnx.register_custom_op_symbolic("aten::mT", _last_two_swapped, _OPSET)
    with _silenced():
        try:
            # The newer exporter (as of torch 2.14) refuses every net that looks at its lengths,
            # tcresnet among them, and cannot call an encoder's ONNX file.
            torch.onnx.export(
                _Traced(scores).eval(),
                (torch.from_numpy(example)[None],),
                buffer,  # type: ignore[arg-type]
                input_names=["samples"],
                output_names=["scores"],
                dynamic_axes={"samples": {1: "time"}},
                opset_version=_OPSET,
                custom_opsets={FILE_DOMAIN: 1},
                dynamo=False,
                autograd_inlining=False,
            )
        except (RuntimeError, torch.onnx.OnnxExporterError) as error:
            cause = str(error).strip().splitlines()[0][:300]
            raise UserError(f"torch cannot write this net as ONNX: {cause}") from None
    model = onnx.load_from_string(buffer.getvalue())
    _inline(model)
    stated = onnx.helper.make_tensor_value_info("scores", onnx.TensorProto.FLOAT, [1, classes])
    model.graph.output[0].CopyFrom(stated)
    return model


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


def _inline(model: onnx.ModelProto) -> None:
    nodes = []
    for number, node in enumerate(model.graph.node):
        if node.domain != FILE_DOMAIN:
            nodes.append(node)
            continue
        called = onnx.load(os.fsdecode(node.attribute[0].s))
        inner = onnx.version_converter.convert_version(called, _OPSET).graph
        _prefix(inner, f"file{number}/")
        nodes.append(onnx.helper.make_node("Identity", node.input, [inner.input[0].name]))
        nodes += inner.node
        nodes.append(onnx.helper.make_node("Identity", [inner.output[0].name], node.output))
        model.graph.initializer.extend(inner.initializer)
    nodes, standard = copy.deepcopy(nodes), onnx.helper.make_opsetid("", _OPSET)
    # The shapes that the trace noted are those of the calls, and not of the files' own outputs.
    del model.graph.value_info[:]
    for field, kept in ((model.graph.node, nodes), (model.opset_import, [standard])):
        del field[:]
        field.extend(kept)


def _prefix(graph: onnx.GraphProto, prefix: str) -> None:
    """Rename every value, also where a loop's body refers to one outside it."""
    for value in (*graph.input, *graph.output, *graph.initializer, *graph.value_info, *graph.node):
        value.name = value.name and prefix + value.name
    for node in graph.node:
        for names in (node.input, node.output):
            names[:] = [name and prefix + name for name in names]
        for attribute in node.attribute:
            for body in [*attribute.graphs, *[attribute.g] * attribute.HasField("g")]:
                _prefix(body, prefix)
