"""Pieces of HTML. All text goes in through `text`, so that it stays text."""

import base64
import html
import io
from collections.abc import Callable, Iterable, Sequence
from importlib import resources
from string import Template

from sorilab.results.layout import Grid
from sorilab.terminal import printable

GENERATOR = '<meta name="generator" content="sorilab">'


def page(title: str, parts: Iterable[str]) -> str:
    frame = resources.files("sorilab.reports").joinpath("page.html").read_text(encoding="utf-8")
    return Template(frame).substitute(generator=GENERATOR, title=text(title), body="\n".join(parts))


def text(words: str) -> str:
    return html.escape(printable(words))


def heading(words: str, level: int = 2) -> str:
    return f"<h{level}>{text(words)}</h{level}>"


def answer(sentences: Sequence[str], command: str = "") -> str:
    lines = [f"<p>{text(each)}</p>" for each in sentences]
    code = f"<p><code>{text(command)}</code></p>" * bool(command)
    return f'<div class="answer">{"".join(lines)}{code}</div>' if lines else ""


def note(words: str) -> str:
    return f'<p class="note">{text(words)}</p>' if words else ""


def bullets(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{text(each)}</li>' for each in lines)}</ul>"


def side_by_side(parts: Iterable[str], kind: str = "figures") -> str:
    return f'<div class="{kind}">{"".join(parts)}</div>'


def table(grid: Grid) -> str:
    def row(cells: Sequence[str], opening: str, closing: str) -> str:
        kinds = ["label" if index < grid.label_columns else "figure" for index in range(len(cells))]
        marked = (
            opening.format(kind) + text(x) + closing for kind, x in zip(kinds, cells, strict=True)
        )
        return f"<tr>{''.join(marked)}</tr>"

    head = row(grid.header, '<th class="{}"><button>', "</button></th>")
    body = "\n".join(row(cells, '<td class="{}">', "</td>") for cells in grid.rows)
    return (
        f"<table><thead>{head}</thead><tbody>\n{body}\n</tbody></table>{note(' '.join(grid.notes))}"
    )


def figure(description: str, draw: Callable[..., None], *arguments: object) -> str:
    draw(picture := io.BytesIO(), *arguments)
    image = f'<img alt="{text(description)}" src="{embedded(picture.getvalue(), "image/svg+xml")}">'
    return f"<figure><figcaption>{text(description)}</figcaption>{image}</figure>"


def embedded(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
