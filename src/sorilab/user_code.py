"""A digest of the user's own classes, and of their own modules that these import.

Files are read and not imported, so that a finished run is recognised without waiting for torch.
Comments and layout do not count.
"""

import ast
import struct
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from sorilab.cache import fingerprint
from sorilab.live_code import LiveCode, is_installed, released_parts
from sorilab.terminal import log

_LIBRARIES = ("sorilab", "lightning", "torch", "torchaudio")
_IMPORTED: dict[str, str] = {}
"""The source that each of the user's modules had when it was imported."""
_NAMELESS: WeakKeyDictionary[type, str] = WeakKeyDictionary()
_PROCESS = uuid.uuid4().hex


def code_digest(config: Any) -> str:
    """Of the code behind every `_target_` in `config`; empty if none of it is the user's."""
    own, sources = own_targets(config), dict[str, str]()
    for target in own:
        if _package(target) == "__main__":
            sources[target] = repr(list(released_parts(_name_in_main(target), set())))
        else:
            _gather(target.replace(":", "."), _package(target), sources)
    return fingerprint(own, sorted(sources.items()))[:8] if own else ""


def whole_code_digest(config: Any) -> str:
    """Also of the values and modules that a notebook's classes use, which `code_digest` lacks."""
    live = [x for x in own_targets(config) if _package(x) == "__main__"]
    values = [getattr(sys.modules["__main__"], _name_in_main(each), None) for each in live]
    return (
        fingerprint(code_digest(config), *map(_live_digest, values))
        if live
        else code_digest(config)
    )


def class_digest(cls: type) -> str:
    """Of the code that this very class runs; empty if it is a library's."""
    if _package(cls.__module__) in _LIBRARIES:
        return ""
    if cls.__module__ == "__main__":
        return _live_digest(cls)
    sources = _sources([cls.__module__])
    if getattr(sys.modules.get(cls.__module__), cls.__qualname__, None) is cls and not _edited(
        sources
    ):
        return fingerprint(sorted(sources.items()))
    # No file says what it runs.
    return fingerprint(_live_digest(cls), _NAMELESS.setdefault(cls, uuid.uuid4().hex))


def forget_edited(config: Any) -> None:
    """Have the user's modules imported anew if any file has changed since they were.

    Otherwise their old code would run under the digest of the new.
    """
    sources = _sources(x for x in own_targets(config) if _package(x) != "__main__")
    if edited := _edited(sources):
        log.info("%s has changed, and is imported again.", ", ".join(edited))
        for name in sources:
            # Python takes compiled code for current if its file kept its size and its second.
            if cached := getattr(sys.modules.pop(name, None), "__cached__", None):
                with suppress(OSError):
                    Path(cached).unlink()
        _IMPORTED.update(sources)


def own_targets(config: Any) -> list[str]:
    """The `_target_`s that name neither sorilab nor its frameworks."""
    return sorted({x for x in targets_in(config) if _package(x) not in _LIBRARIES})


def _name_in_main(target: str) -> str:
    return target.replace(":", ".").split(".")[1]


def _sources(targets: Iterable[str], home: str | None = None) -> dict[str, str]:
    sources: dict[str, str] = {}
    for each in targets:
        _gather(each.replace(":", "."), _package(each) if home is None else home, sources)
    return sources


def _live_digest(value: object) -> str:
    live = LiveCode(value)
    sources = _sources((x for x in sorted(live.modules) if _package(x) not in _LIBRARIES), "")
    # A notebook keeps what it imported, whatever the files say now.
    stale = _PROCESS if _edited(sources) else ""
    return fingerprint(live.parts, sorted(sources.items()), stale)


def _edited(sources: dict[str, str]) -> list[str]:
    """The imported modules whose files have changed since."""
    for name, source in sources.items():
        if name not in sys.modules:
            _IMPORTED[name] = source
        elif name not in _IMPORTED:
            _IMPORTED[name] = "" if _was_compiled_from_another(sys.modules[name]) else source
    return [name for name, source in sources.items() if _IMPORTED[name] != source]


def _was_compiled_from_another(module: Any) -> bool:
    """For one that the user imported: its compiled file holds its source's time and size."""
    try:
        source, header = Path(module.__file__).stat(), Path(module.__cached__).read_bytes()[4:16]
    except (AttributeError, OSError, TypeError):
        return False
    now = struct.pack("<3I", 0, int(source.st_mtime) & 0xFFFFFFFF, source.st_size & 0xFFFFFFFF)
    return header[:4] == now[:4] and header != now


def targets_in(node: Any) -> Iterator[str]:
    """Every `_target_` in a config, at any depth."""
    if isinstance(node, dict) and isinstance(node.get("_target_"), str):
        yield node["_target_"]
    if isinstance(node, dict | list):
        for inner in node.values() if isinstance(node, dict) else node:
            yield from targets_in(inner)


def _package(name: str) -> str:
    return name.replace(":", ".").partition(".")[0]


def _gather(name: str, home: str, sources: dict[str, str]) -> None:
    """Add each module along the dotted `name`, and what it imports of the user's."""
    for module, path in _modules_along(name):
        if module in sources or (is_installed(path) and _package(module) != home):
            continue
        try:
            tree = ast.parse(path.read_bytes())
        except (SyntaxError, ValueError, OSError):
            # Importing it will tell the user what is wrong.
            continue
        sources[module] = ast.unparse(tree)
        package = module if path.stem == "__init__" else module.rpartition(".")[0]
        for imported in _imports(tree, package):
            if _package(imported) not in _LIBRARIES:
                _gather(imported, home, sources)


def _modules_along(name: str) -> Iterator[tuple[str, Path]]:
    first, *rest = name.split(".")
    try:
        module, spec = first, find_spec(first)
    except (ImportError, ValueError):
        return
    while spec is not None:
        if spec.origin and spec.origin.endswith(".py"):
            yield module, Path(spec.origin)
        if not rest or spec.submodule_search_locations is None:
            return
        part = rest.pop(0)
        folders = list(spec.submodule_search_locations)
        module, spec = f"{module}.{part}", PathFinder.find_spec(part, folders)


def _imports(tree: ast.Module, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(package.split(".")) * bool(
            package
        ):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{each.name}" for each in node.names)
