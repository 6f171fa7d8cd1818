"""A digest of the user's own classes, and of their own modules that these import.

Files are read and not imported, so that a finished run is recognised without waiting for torch.
Comments and layout do not count.
"""

import ast
import sys
import sysconfig
import time
from collections.abc import Iterable, Iterator
from importlib.machinery import PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

from sorilab.runtime.cache import fingerprint
from sorilab.runtime.terminal import log

NO_FILE = "no file"
"""The digest of code that has no source file, as in a notebook. It says nothing of that code."""
_LIBRARIES = ("sorilab", "lightning", "torch", "torchaudio")
_INSTALLED = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
_STARTED = time.time()
_IMPORTED: dict[str, str] = {}
"""The source that each of the user's modules had when it was imported."""


def code_digest(config: Any) -> str:
    """Of the code behind every `_target_` in `config`; empty if none of it is the user's."""
    targets = own_targets(config)
    sources = _sources(target for target in targets if _package(target) != "__main__")
    for target in (target for target in targets if _package(target) == "__main__"):
        if not _gather_script(target.replace(":", ".").split(".")[1], sources):
            return NO_FILE
    return fingerprint(targets, sorted(sources.items()))[:8] if targets else ""


def class_digest(cls: type) -> str:
    """Of the files of this very class; empty for a library's, and `NO_FILE` if none shows it."""
    if _package(cls.__module__) in _LIBRARIES:
        return ""
    # A script may change the values that its class uses from one run to the next.
    module = None if cls.__module__ == "__main__" else sys.modules.get(cls.__module__)
    if getattr(module, cls.__qualname__, None) is not cls:
        return NO_FILE
    sources = _sources([cls.__module__])
    return fingerprint(sorted(sources.items())) if sources and not _edited(sources) else NO_FILE


def forget_edited(config: Any) -> None:
    """Have the user's modules imported anew if any file has changed since they were.

    Otherwise their old code would run under the digest of the new.
    """
    sources = _sources(x for x in own_targets(config) if _package(x) != "__main__")
    if edited := _edited(sources):
        log.info("%s has changed, and is imported again.", ", ".join(edited))
        for name in sources:
            sys.modules.pop(name, None)
        _IMPORTED.update(sources)


def own_targets(config: Any) -> list[str]:
    """The `_target_`s that name neither sorilab nor its frameworks."""
    return sorted({x for x in targets_in(config) if _package(x) not in _LIBRARIES})


def _sources(targets: Iterable[str]) -> dict[str, str]:
    sources: dict[str, str] = {}
    for target in targets:
        _gather(target.replace(":", "."), _package(target), sources)
    return sources


def _edited(sources: dict[str, str]) -> list[str]:
    """The imported modules whose files have changed since, or may have."""
    for name, source in sources.items():
        if name not in sys.modules:
            _IMPORTED[name] = source
        elif name not in _IMPORTED:
            # The user imported it, at some time after this process began.
            path = Path(sys.modules[name].__file__ or "")
            _IMPORTED[name] = source if path.stat().st_mtime < _STARTED else ""
    return [name for name, source in sources.items() if _IMPORTED[name] != source]


def _gather_script(name: str, sources: dict[str, str]) -> bool:
    """Add the running script, its arguments and its imports, if its file defines `name`."""
    try:
        tree = ast.parse(Path(getattr(sys.modules["__main__"], "__file__", "")).read_bytes())
    except (SyntaxError, ValueError, OSError):
        return False
    sources["__main__"] = repr((ast.unparse(tree), sys.argv[1:]))
    for imported in _imports(tree, ""):
        if _package(imported) not in _LIBRARIES:
            _gather(imported, "", sources)
    return any(isinstance(x, ast.ClassDef) and x.name == name for x in ast.walk(tree))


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
        is_installed = any(map(path.is_relative_to, _INSTALLED))
        if module in sources or (is_installed and _package(module) != home):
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
            yield from (name.name for name in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(package.split(".")) * bool(
            package
        ):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{each.name}" for each in node.names)
