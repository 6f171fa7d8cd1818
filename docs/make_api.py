"""Write docs/api.md from the docstrings of the public names.

python docs/make_api.py
"""

import ast
import dataclasses
import importlib
import inspect
import re
import textwrap
from pathlib import Path

import sorilab
from sorilab import trained
from sorilab.runtime.recognizer import Recognizer

PAGE = Path(__file__).with_name("api.md")
PACKAGES = "corpora data frontends augmentation models callbacks compensation tasks".split()
OPENING = """# Python reference

`python docs/make_api.py` makes this page from the docstrings.
[configuration.md](configuration.md#what-is-public) says what stays the same between releases.
A part's settings are its config keys, which its file in `configs/` explains.
"""


def text_of(thing: object) -> str:
    """Its own docstring as Markdown, less any examples."""
    node = definition(thing)
    text = ast.get_docstring(node) if node else ""
    return re.split(r"\n*>>> ", text or "")[0]


def definition(thing: object) -> ast.ClassDef | ast.FunctionDef | None:
    try:
        return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]
    except (OSError, TypeError):
        return None


def call_of(name: str, function: object) -> str:
    """As written, without the annotations."""
    arguments = definition(function).args
    for each in ast.walk(arguments):
        if isinstance(each, ast.arg):
            each.annotation = None
    return f"`{name}({re.sub(r'^(self|cls)(, )?', '', ast.unparse(arguments))})`"


def class_entry(name: str, cls: type, with_methods: bool) -> list[str]:
    parts = [f"### `{name}`", text_of(cls)]
    if own := [x for x in inspect.get_annotations(cls) if x in fields_of(cls)]:
        bases = [x.__name__ for x in cls.__bases__ if fields_of(x)]
        beside = f", beside those of `{bases[0]}`" if bases else ""
        parts.append(f"Fields{beside}: {', '.join(f'`{x}`' for x in own)}.")
    methods = {
        key: getattr(x, "fget", getattr(x, "__func__", x))
        for key, x in vars(cls).items()
        if with_methods and not key.startswith("_")
    }
    items = [
        f"- {f'`{key}`' if isinstance(vars(cls)[key], property) else call_of(key, x)}: "
        + " ".join(text_of(x).split())
        for key, x in methods.items()
        if inspect.isfunction(x) and text_of(x)
    ]
    return [*parts, "\n".join(items)]


def fields_of(cls: type) -> list[str]:
    if dataclasses.is_dataclass(cls):
        return [each.name for each in dataclasses.fields(cls) if each.init]
    return list(getattr(cls, "_fields", ()))


def entries(names: dict[str, object]) -> list[str]:
    """Methods are listed for the classes that others extend, and that are not themselves parts."""
    classes, parts = [each for each in names.values() if inspect.isclass(each)], []
    for name, thing in names.items():
        if inspect.isclass(thing):
            is_part = any(issubclass(thing, x) for x in classes if x is not thing)
            parts += class_entry(name, thing, not is_part or thing is trained.TrainedRun)
        elif inspect.isfunction(thing):
            parts += [f"### {call_of(name, thing)}", text_of(thing)]
    return parts


def page() -> str:
    opened = {x: getattr(trained, x) for x in trained.__all__ if x != "Audio"}
    opened["Recognizer"] = Recognizer
    parts = [OPENING.strip(), "## `sorilab`"]
    parts += entries({name: getattr(sorilab, name) for name in sorilab.__all__})
    parts += ["## What those return", *entries(opened)]
    for package in (importlib.import_module(f"sorilab.{each}") for each in PACKAGES):
        parts += [f"## `{package.__name__}`", package.__doc__.strip()]
        names = package.__all__
        parts += entries({name: getattr(package, name) for name in names})
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
