"""The HTML templates. Jinja escapes every value, so users' text stays text."""

import base64
import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jinja2

from sorilab.runtime.terminal import printable

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: value if hasattr(value, "__html__") else printable(str(value)),
)
html: Any = _TEMPLATES.get_template("parts.html").module
"""The macros of `parts.html`, as functions that return markup."""


def page(title: str, parts: Iterable[str]) -> str:
    return _TEMPLATES.get_template("page.html").render(title=title, parts=parts)


def figure(description: str, draw: Callable[..., None], *arguments: object) -> str:
    draw(picture := io.BytesIO(), *arguments)
    return html.figure(description, embedded(picture.getvalue(), "image/svg+xml"))


def embedded(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
