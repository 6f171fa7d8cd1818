"""What a notebook's class is made of. It has no file, so the objects themselves are read."""

import functools
import hashlib
import inspect
import re
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

_PLAIN = int | float | complex | str | bytes | range | None
# Python and dataclasses write these, and pickling adds the last.
_NOT_THE_USERS = {"__dict__", "__weakref__", "__doc__", "__firstlineno__", "__slotnames__"}


class LiveCode:
    """`parts` are plain values that change with anything that `value` uses.

    `modules` names the imported modules that it uses, whose files say the rest.
    """

    def __init__(self, value: object) -> None:
        self.modules: set[str] = set()
        self._seen: dict[int, object] = {}
        self.parts = list(self._of(value))

    def _of(self, value: Any) -> Iterator[object]:
        if isinstance(value, _PLAIN):
            yield value
        elif isinstance(value, ModuleType | type | FunctionType) and not _is_live(value):
            module = value.__name__ if isinstance(value, ModuleType) else value.__module__
            self.modules.add(module or "")
            yield module, getattr(value, "__qualname__", "")
        elif id(value) in self._seen:
            yield "again", list(self._seen).index(id(value))
        else:
            # Kept, so that no later object gets its id.
            self._seen[id(value)] = value
            yield type(value).__name__
            for each in self._within(value):
                yield from self._of(each)

    def _within(self, value: Any) -> list[Any]:
        if isinstance(value, Mapping):
            return [each for pair in value.items() for each in pair]
        if isinstance(value, list | tuple | set | frozenset):
            items = list(value) if isinstance(value, list | tuple) else sorted(value, key=repr)
            return [len(items), *items]
        if isinstance(value, type):
            own = {key: x for key, x in vars(value).items() if key not in _NOT_THE_USERS}
            return [*value.__bases__, own]
        if isinstance(value, CodeType):
            return [value.co_code, *value.co_names, *value.co_consts]
        if isinstance(value, FunctionType):
            used = {
                x: value.__globals__[x] for x in _names(value.__code__) if x in value.__globals__
            }
            cells = [_content(each) for each in value.__closure__ or ()]
            return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, property):
            return [value.fget]
        if inner := [x for x in ("__func__", "__wrapped__") if hasattr(value, x)]:
            return [getattr(value, inner[0])]
        if hasattr(value, "__array__"):
            array = value.detach().cpu().double() if hasattr(value, "detach") else value
            return [hashlib.sha256(repr(array.__array__().tolist()).encode()).hexdigest()]
        if (
            _is_live(type(value))
            or hasattr(value, "state_dict")
            or isinstance(value, SimpleNamespace | Namespace)
        ):
            return [type(value), dict(getattr(value, "__dict__", {}))]
        return [type(value), re.sub(r"0x[0-9a-fA-F]+", "", repr(value))]


def _is_live(value: Any) -> bool:
    return getattr(value, "__module__", None) == "__main__"


def _names(code: CodeType) -> list[str]:
    inner = (x for each in code.co_consts if isinstance(each, CodeType) for x in _names(each))
    return [*code.co_names, *inner]


def _content(cell: Any) -> object:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def released_parts(name: str, seen: set[str]) -> Iterator[object]:
    """The fewer parts that stored digests of code were made from."""
    value = getattr(sys.modules["__main__"], name, None)
    if name in seen or value is None:
        return
    seen.add(name)
    if isinstance(value, int | float | str):
        yield name, value
    elif getattr(value, "__module__", None) == "__main__":
        classes = [x for x in getattr(value, "__mro__", ()) if x.__module__ == "__main__"]
        for member in [value, *(x for each in classes for x in vars(each).values())]:
            if inspect.isfunction(member):
                yield [x for x in member.__defaults__ or () if isinstance(x, int | float | str)]
                yield from _bytecode(member.__code__, seen)


def _bytecode(code: CodeType, seen: set[str]) -> Iterator[object]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _bytecode(constant, seen)
        else:
            yield sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
    for name in code.co_names:
        yield from released_parts(name, seen)
