"""A `State` as JSON, which JavaScript can read too, and which can hold no code."""

import base64
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from sorilab.atomic import write_text
from sorilab.errors import UserError
from sorilab.state import State

ENROLMENT_FORMAT = 1


def to_json(value: Any) -> str:
    """Arrays are in base 64, with their type and shape.

    >>> from_json(to_json({"a": np.arange(2), "b": -math.inf}))
    {'a': array([0, 1]), 'b': -inf}
    """
    return json.dumps(_plain(value), separators=(",", ":"))


def from_json(text: str | bytes) -> Any:
    return json.loads(text, object_hook=_restored)


def save_enrolment(path: Path, entry: State) -> None:
    write_text(path, to_json({"format_version": ENROLMENT_FORMAT, **entry}))


def load_enrolment(path: Path) -> State:
    try:
        entry = from_json(path.read_bytes())
        is_newer = entry["format_version"] > ENROLMENT_FORMAT
    except (ValueError, KeyError, TypeError):
        raise UserError(f"{path} is damaged.") from None
    if is_newer:
        raise UserError(f"{path} has a newer format; upgrade sorilab.")
    return entry


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    if isinstance(value, np.ndarray):
        kind = value.dtype.newbyteorder("<")
        content = base64.b64encode(value.astype(kind).tobytes()).decode()
        return {"$array": content, "type": kind.name, "shape": value.shape}
    value = value.item() if isinstance(value, np.generic) else value
    is_endless = isinstance(value, float) and not math.isfinite(value)
    return {"$number": json.dumps(value)} if is_endless else value


def _restored(value: dict[str, Any]) -> Any:
    # A user's name may be any key, but never has text as its value.
    if isinstance(content := value.get("$array"), str):
        kind = np.dtype(value["type"]).newbyteorder("<")
        return np.frombuffer(base64.b64decode(content), kind).reshape(value["shape"])
    return float(number) if isinstance(number := value.get("$number"), str) else value
