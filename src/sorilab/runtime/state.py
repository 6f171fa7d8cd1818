"""Typed records of what was learnt, and their plain forms: dictionaries of arrays, and JSON."""

import base64
import json
import math
import types
import typing
from collections.abc import Sequence
from dataclasses import MISSING, Field, dataclass, field, fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from sorilab.runtime.errors import UserError

State = dict[str, Any]
"""NumPy arrays and plain values, perhaps nested: all that a checkpoint can hold."""
Record = TypeVar("Record")


def record(cls: type[Record]) -> type[Record]:
    """A dataclass that starts empty, and gets its fields one by one as they are learnt."""
    return dataclass(init=False, eq=False, repr=False, kw_only=True)(cls)


def stored_as(key: str, **options: Any) -> Any:
    """A field that checkpoints know by another name."""
    return field(metadata={"key": key}, **options)


def as_state(value: Any) -> Any:
    """Records as dictionaries, with their arrays uncopied. An optional field at None is omitted."""
    if is_dataclass(value):
        found = ((each, getattr(value, each.name)) for each in fields(value))
        return {
            _key(each): as_state(inner)
            for each, inner in found
            if inner is not None or each.default is not None
        }
    if isinstance(value, dict) and any(map(is_dataclass, value.values())):
        return {key: as_state(each) for key, each in value.items()}
    return [as_state(each) for each in value] if isinstance(value, list) else value


def from_state(kind: type[Record], state: State) -> Record:
    """Undo `as_state`. Raises `KeyError` for a missing field that has no default."""
    made = object.__new__(kind)
    for each in fields(kind):  # type: ignore[arg-type]
        if _key(each) not in state and each.default_factory is not MISSING:
            object.__setattr__(made, each.name, each.default_factory())
        elif _key(each) in state or each.default is MISSING:
            value = _restored(each.type, state[_key(each)])
            object.__setattr__(made, each.name, value)
    return made


def read_record(kind: type[Record], state: Any, source: object) -> Record:
    """`from_state`, for what the file `source` supplies: each field is held to its type."""
    if not isinstance(state, dict):
        raise UserError(f"{source} is damaged: it has no {kind.__name__}.")
    if key := _misfit(kind, state):
        fault = "is not of the right kind" if key in state else "is missing"
        raise UserError(f"{source} is damaged or incomplete: its '{key}' {fault}.")
    return from_state(kind, state)


def fits(value: Any, hint: Any) -> bool:
    """Whether a plain value, as `as_state` gives it, is of the type `hint`.

    >>> fits({"a": [1, 2.5]}, dict[str, list[float]]), fits({"a": 1}, int | None)
    (True, False)
    """
    origin, inner = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return any(fits(value, option) for option in inner)
    if origin is typing.Literal:
        return isinstance(value, str) and value in inner
    if origin in (list, Sequence):
        return isinstance(value, list | tuple) and all(fits(item, inner[0]) for item in value)
    if origin is dict:
        return isinstance(value, dict) and all(fits(item, inner[1]) for item in value.values())
    if is_dataclass(hint):
        return isinstance(value, dict) and not _misfit(hint, value)
    if hint in (str, int, float, bool, np.ndarray, types.NoneType):
        return isinstance(value, int | float if hint is float else hint)
    return True


def _misfit(kind: Any, state: State) -> str:
    """The key of the first field that is missing, or of another type."""
    for each in fields(kind):
        if _key(each) in state:
            if not fits(state[_key(each)], each.type):
                return _key(each)
        elif each.default is MISSING and each.default_factory is MISSING:
            return _key(each)
    return ""


def _restored(hint: Any, value: Any) -> Any:
    origin, inner = typing.get_origin(hint), typing.get_args(hint)
    if value is None:
        return None
    if origin in (types.UnionType, typing.Union):
        return _restored(inner[0], value)
    if origin is list:
        return [_restored(inner[0], each) for each in value]
    if origin is dict and is_dataclass(inner[1]):
        return {key: _restored(inner[1], each) for key, each in value.items()}
    return from_state(hint, value) if isinstance(hint, type) and is_dataclass(hint) else value


def _key(each: Field[Any]) -> str:
    return each.metadata.get("key", each.name)


def to_json(value: Any) -> str:
    """Arrays are in base 64, with their type and shape.

    >>> from_json(to_json({"a": np.arange(2), "b": -math.inf}))
    {'a': array([0, 1]), 'b': -inf}
    """
    return json.dumps(_plain(value), separators=(",", ":"))


def from_json(text: str | bytes) -> Any:
    return json.loads(text, object_hook=_from_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
        # JSON would turn its keys into text.
        return {"$pairs": to_json([*value.items()])}
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        value = np.asarray(value)
        kind = value.dtype.newbyteorder("<")
        content = base64.b64encode(value.astype(kind).tobytes()).decode()
        return {"$array": content, "type": kind.name, "shape": value.shape}
    value = value.item() if isinstance(value, np.generic) else value
    is_endless = isinstance(value, float) and not math.isfinite(value)
    return {"$number": json.dumps(value)} if is_endless else value


def _from_plain(value: dict[str, Any]) -> Any:
    # A user's name may be any key, but never has text as its value.
    if isinstance(content := value.get("$array"), str):
        kind = np.dtype(value["type"]).newbyteorder("<")
        return np.frombuffer(bytearray(base64.b64decode(content)), kind).reshape(value["shape"])
    if isinstance(pairs := value.get("$pairs"), str):
        return dict(from_json(pairs))
    return float(number) if isinstance(number := value.get("$number"), str) else value
