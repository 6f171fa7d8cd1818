"""Eight-bit weights for the nets in a traced model. Front-ends and Gaussians keep theirs."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import numpy_helper

_FEWEST_WEIGHTS = 512


@contextmanager
def noting_weights() -> Iterator[set[bytes]]:
    """Collects the marks of the weights of every layer that is called within."""
    marks: set[bytes] = set()

    def note(layer: torch.nn.Module, inputs: object) -> None:
        if not torch.jit.is_tracing():
            marks.update(_mark(x.detach().numpy()) for x in layer.parameters(recurse=False))

    with torch.nn.modules.module.register_module_forward_pre_hook(note):
        yield marks


def quantised(model: onnx.ModelProto, marks: set[bytes]) -> onnx.ModelProto | None:
    """None if it has no net.

    Products of matrices are computed in eight bits. Convolutions would be slower so, and are only
    stored in them.
    """
    stored = {each.name: each for each in model.graph.initializer}
    products, convolutions = [], set()
    for number, node in enumerate(model.graph.node):
        node.name = f"node{number}"
        if node.op_type not in ("MatMul", "Gemm", "Conv") or node.input[1] not in stored:
            continue
        weights = numpy_helper.to_array(stored[node.input[1]])
        # An encoder's own ONNX file has no layers to note, but no filter is two-dimensional.
        if weights.size >= _FEWEST_WEIGHTS and (_mark(weights) in marks or weights.ndim == 4):
            if node.op_type == "MatMul":
                products.append(node.name)
            else:
                convolutions.add(node.input[1])
    if not (products or convolutions):
        return None
    return _stored_in_bytes(_computed_in_bytes(model, products), convolutions)


def _computed_in_bytes(model: onnx.ModelProto, products: list[str]) -> onnx.ModelProto:
    (copy := onnx.ModelProto()).CopyFrom(model)
    if not products:
        return copy
    from onnxruntime.quantization import quantize_dynamic

    # It gives advice through the root logger.
    logging.disable(logging.WARNING)
    try:
        with tempfile.TemporaryDirectory() as folder:
            quantize_dynamic(
                copy,
                path := Path(folder, "model.onnx"),
                op_types_to_quantize=["MatMul"],
                nodes_to_quantize=products,
                per_channel=True,
                # Older CPUs' sums overflow with the whole range.
                reduce_range=True,
                extra_options={"DefaultTensorType": onnx.TensorProto.FLOAT},
            )
            made = onnx.load(path)
    finally:
        logging.disable(logging.NOTSET)
    for field in (made.graph.value_info, made.metadata_props):
        del field[:]
    return made


def _stored_in_bytes(model: onnx.ModelProto, names: set[str]) -> onnx.ModelProto:
    make_node, graph = onnx.helper.make_node, model.graph
    for stored in [each for each in graph.initializer if each.name in names]:
        name, weights = stored.name, numpy_helper.to_array(stored)
        steps = np.abs(weights).max(tuple(range(1, weights.ndim)), keepdims=True) / 127 + 1e-30
        stored.CopyFrom(
            numpy_helper.from_array((weights / steps).round().astype("i1"), f"{name}/8")
        )
        graph.initializer.append(numpy_helper.from_array(steps.astype("f"), f"{name}/steps"))
        graph.node.insert(0, make_node("Mul", [f"{name}/32", f"{name}/steps"], [name]))
        graph.node.insert(
            0, make_node("Cast", [f"{name}/8"], [f"{name}/32"], to=onnx.TensorProto.FLOAT)
        )
    return model


def _mark(weights: np.ndarray) -> bytes:
    """The same for a matrix that the trace has transposed."""
    return np.array([weights.size, weights.min(initial=0), weights.max(initial=0)]).tobytes()
