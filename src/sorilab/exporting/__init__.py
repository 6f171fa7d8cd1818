"""A run as one ONNX file, from samples to scores. Its parts bring their own torch forms."""

from importlib.util import find_spec

from sorilab.runtime.errors import UserError

if not (find_spec("onnx") and find_spec("onnxruntime")):
    raise UserError("Exporting needs its extra: pip install '.[export]'.")
