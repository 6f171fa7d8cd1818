"""Putting the nodes of each ONNX file that a trace calls in the place of the call."""

import os
from collections.abc import Iterator

import onnx
import onnx.inliner

from sorilab.errors import UserError
from sorilab.sound.onnx_calls import FILE_DOMAIN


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
    versions = {x.domain: x.version for each in parts for x in each.opset_import}
    return onnx.helper.make_model(
        onnx.helper.make_graph(nodes, "sorilab", graph.input, graph.output, graph.initializer),
        opset_imports=[
            onnx.helper.make_opsetid(*x) for x in versions.items() if x[0] != FILE_DOMAIN
        ],
        ir_version=max(each.ir_version for each in parts),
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
