"""`sorilab serve`: one local page, and the routes behind it. It computes nothing of its own."""

from importlib.util import find_spec

from sorilab.runtime.errors import UserError

if not all(map(find_spec, ("fastapi", "uvicorn", "python_multipart", "websockets"))):
    raise UserError("Serving needs its extra: pip install '.[serve]'.")
