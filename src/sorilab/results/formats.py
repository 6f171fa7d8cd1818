"""A grid as text, Markdown or LaTeX. Whatever users named stays plain text in each."""

import re

from rich.cells import cell_len

from sorilab.results.layout import Grid
from sorilab.terminal import printable

_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row these would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
}


def as_text(grid: Grid) -> str:
    lines = [[printable(cell) for cell in row] for row in [grid.header, *grid.rows]]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])

    def aligned(index: int, cell: str) -> str:
        padding = " " * (widths[index] - cell_len(cell))
        return cell + padding if index < grid.label_columns else padding + cell

    table = ["  ".join(aligned(*each) for each in enumerate(row)).rstrip() for row in lines]
    return "\n".join([*table, *map(printable, grid.notes)]) + "\n"


def as_markdown(grid: Grid) -> str:
    rule = ["---" if index < grid.label_columns else "---:" for index in range(len(grid.header))]
    header, *body = ([_markdown(cell) for cell in row] for row in [grid.header, *grid.rows])
    table = "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *body])
    return table + (f"\n{_markdown(' '.join(grid.notes))}\n" if grid.notes else "")


def as_latex(grid: Grid) -> str:
    """A table for the booktabs package."""
    header, *body = (" & ".join(map(_latex, row)) + r" \\" for row in [grid.header, *grid.rows])
    columns = "l" * grid.label_columns + "r" * (len(grid.header) - grid.label_columns)
    lines = [r"\begin{table}", r"\centering", rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    lines += [header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join([*lines, rf"\caption{{{_latex(' '.join(grid.notes))}}}", r"\end{table}", ""])


def _markdown(text: str) -> str:
    text = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word, and a bracket that starts no link, are already plain.
    return re.sub(r"[\\`*|~$]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[:])", r"\\\g<0>", text)


def _latex(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in printable(text))
