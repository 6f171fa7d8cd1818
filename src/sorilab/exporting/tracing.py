"""Tracing a function of samples into an ONNX model."""

import hashlib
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
import onnx.inliner
import torch

from sorilab.runtime.errors import UserError
from sorilab.sound.torch_frames import FILE_DOMAIN

_OPSET = 17
Function = Callable[..., Mapping[str, torch.Tensor]]
"""From samples [time], and any other inputs, to outputs by name."""


def inlined(model: onnx.ModelProto) -> onnx.ModelProto:
    """All are raised to the newest operator set among them, as a newer operator has no way down."""
    paths = [_path(each) for each in model.graph.node if each.domain == FILE_DOMAIN]
    called = {path: onnx.inliner.inline_local_functions(onnx.load(path)) for path in paths}
    version = max(map(_version, [model, *called.values()]))
    called = {path: _raised(each, version, path) for path, each in called.items()}
    model, nodes = _raised(model, version, "The traced model"), []
    for number, node in enumerate(model.graph.node):
        if node.domain != FILE_DOMAIN:
            nodes.append(node)
            continue
        (inner := onnx.GraphProto()).CopyFrom(called[_path(node)].graph)
        _prefix(inner, f"file{number}/")
        pairs = zip(node.input, inner.input, strict=False)
        nodes += [onnx.helper.make_node("Identity", [x], [own.name]) for x, own in pairs]
        nodes += inner.node
        nodes.append(onnx.helper.make_node("Identity", [inner.output[0].name], node.output))
        model.graph.initializer.extend(inner.initializer)
    parts, graph = [model, *called.values()], model.graph
    versions = {x.domain: x.version for part in parts for x in part.opset_import}
    return onnx.helper.make_model(
        onnx.helper.make_graph(nodes, "sorilab", graph.input, graph.output, graph.initializer),
        opset_imports=[
            onnx.helper.make_opsetid(*x) for x in versions.items() if x[0] != FILE_DOMAIN
        ],
        ir_version=max(part.ir_version for part in parts),
    )


def bodies(node: onnx.NodeProto) -> Iterator[onnx.GraphProto]:
    """Those of a loop or a branch."""
    for attribute in node.attribute:
        yield from [*attribute.graphs, *[attribute.g] * attribute.HasField("g")]


def _path(call: onnx.NodeProto) -> str:
    return os.fsdecode(call.attribute[0].s)


def _version(model: onnx.ModelProto) -> int:
    return max(each.version for each in model.opset_import if each.domain in ("", "ai.onnx"))


def _raised(model: onnx.ModelProto, version: int, name: str) -> onnx.ModelProto:
    if _version(model) == version:
        return model
    try:
        return onnx.version_converter.convert_version(model, version)
    except (RuntimeError, onnx.version_converter.ConvertError) as error:
        cause = " ".join(str(error).split())[-200:]
        raise UserError(f"{name} cannot be brought to ONNX opset {version}: {cause}") from None


def _prefix(graph: onnx.GraphProto, prefix: str) -> None:
    """Rename every value, also where a loop's body refers to one outside it."""
    for value in (*graph.input, *graph.output, *graph.initializer, *graph.value_info, *graph.node):
        value.name = value.name and prefix + value.name
    for node in graph.node:
        for names in (node.input, node.output):
            names[:] = [name and prefix + name for name in names]
        for body in bodies(node):
            _prefix(body, prefix)


def merge_repeats(graph: onnx.GraphProto) -> None:
    """Constants become initializers, and of nodes that compute the same, the first serves all."""
    outputs, dropped = {each.name for each in graph.output}, []
    first, renamed = dict[bytes, list[str]](), dict[str, str]()
    for index, node in enumerate(graph.node):
        _rename_inputs(node, renamed)
        if outputs.intersection(node.output) or any(bodies(node)) or "Random" in node.op_type:
            continue
        digest = hashlib.sha256(repr((node.op_type, [*node.input], len(node.output))).encode())
        for each in node.attribute:
            digest.update(each.SerializeToString())
        if (earlier := first.setdefault(digest.digest(), [*node.output])) != node.output:
            renamed |= zip(node.output, earlier, strict=True)
            dropped.append(index)
        elif node.op_type == "Constant" and node.attribute[0].name == "value":
            graph.initializer.append(node.attribute[0].t)
            graph.initializer[-1].name = node.output[0]
            dropped.append(index)
    for index in reversed(dropped):
        del graph.node[index]


def _rename_inputs(node: onnx.NodeProto, renamed: dict[str, str]) -> None:
    node.input[:] = [renamed.get(each, each) for each in node.input]
    for body in bodies(node):
        for each in body.node:
            _rename_inputs(each, renamed)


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
