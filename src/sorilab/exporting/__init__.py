"""A run as one ONNX file, from samples to scores. Each model has a twin in torch that is traced."""

from importlib.util import find_spec

from sorilab.errors import UserError

if not (find_spec("onnx") and find_spec("onnxruntime")):
    raise UserError("Exporting needs its extra: pip install '.[export]'.")
