"""Keeping once what a trace has twice, as when two members of a fusion hear the same encoder."""

import hashlib

import onnx

from sorilab.exporting.inlining import bodies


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
