"""What a notebook's class is made of. It has no file, so the objects themselves are read."""

import functools
import hashlib
import inspect
import re
import sys
import sysconfig
from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

_INSTALLED = [Path(sysconfig.get_path(each)) for each in ("stdlib", "purelib", "platlib")]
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
            is_new = (module or "") not in self.modules
            self.modules.add(module or "")
            yield module, getattr(value, "__qualname__", "")
            if _is_users(module):
                # Their files do not show what was set after they were imported.
                yield _settings_in(module) if is_new else ""
                if isinstance(value, FunctionType) and id(value) not in self._seen:
                    self._seen[id(value)] = value
                    yield from self._of([_content(each) for each in value.__closure__ or ()])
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
        if isinstance(value, functools.cached_property):
            return [value.func]
        if inner := [x for x in ("__func__", "__self__", "__wrapped__") if hasattr(value, x)]:
            return [getattr(value, "__name__", ""), *(getattr(value, x) for x in inner)]
        if hasattr(value, "__array__"):
            return [_array_digest(value)]
        if (
            _is_users(type(value).__module__)
            or hasattr(value, "state_dict")
            or isinstance(value, SimpleNamespace | Namespace)
        ):
            slots = (x for each in type(value).__mro__ for x in vars(each).items())
            held = {x: getattr(value, x, None) for x, y in slots if inspect.ismemberdescriptor(y)}
            return [type(value), dict(getattr(value, "__dict__", {})), held]
        return [type(value), re.sub(r"0x[0-9a-fA-F]+", "", repr(value))]


def is_installed(path: Path) -> bool:
    return any(path.is_relative_to(folder) for folder in _INSTALLED)


def _is_live(value: Any) -> bool:
    return getattr(value, "__module__", None) == "__main__"


def _is_users(module: str | None) -> bool:
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    is_ours = (module or "").partition(".")[0] == "sorilab"
    return module == "__main__" or bool(file and not is_ours and not is_installed(Path(file)))


def _settings_in(module: str) -> str:
    """Its public numbers and strings, and lists of them."""
    public = ((key, x) for key, x in vars(sys.modules[module]).items() if not key.startswith("_"))
    listed = ((key, x if isinstance(x, list | tuple) else [x]) for key, x in public)
    return repr([each for each in listed if all(isinstance(x, _PLAIN) for x in each[1])])


def _array_digest(value: Any) -> str:
    if hasattr(value, "materialize"):
        return "a lazy layer's weights, which have no values yet"
    array = value.detach().cpu().to_dense() if hasattr(value, "detach") else value.__array__()
    return hashlib.sha256(repr(array.tolist()).encode()).hexdigest()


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
