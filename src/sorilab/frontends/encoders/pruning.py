"""speech_embedding's ONNX graph, less the products that cannot change its output."""

from pathlib import Path

import onnx
from onnx.numpy_helper import from_array, to_array

_WINDOW, _TRANSFORM, _BANKS = 400, (2, 257, 512), (257, 32)


def pruned(path: Path) -> bytes:
    """Its Fourier transform is a matrix product, a quarter of all its work. Most of that goes on
    bins that no mel bank reads, or on the zeros that pad a window.

    A graph of another build is left as it is.
    """
    model = onnx.load(path)
    bodies = [x.attribute[0].g for x in model.graph.node if x.op_type == "Loop"]
    constants = {tuple(x.dims): x for graph in (model.graph, *bodies) for x in graph.initializer}
    pads = [x for body in bodies for x in body.node if x.op_type == "Pad"]
    if len(pads) == 1 and {_TRANSFORM, _BANKS} <= constants.keys():
        transform, banks = constants[_TRANSFORM], constants[_BANKS]
        read = to_array(banks).any(axis=1)
        transform.CopyFrom(from_array(to_array(transform)[:, read, :_WINDOW], transform.name))
        banks.CopyFrom(from_array(to_array(banks)[read], banks.name))
        pads[0].op_type = "Identity"
        del pads[0].input[1:]
        for body in bodies:
            del body.value_info[:]
    return model.SerializeToString()
