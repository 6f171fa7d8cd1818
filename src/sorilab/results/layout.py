"""Arranging a comparison as a grid, and writing that as text, Markdown or LaTeX."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd
from rich.cells import cell_len

from sorilab.results.comparison import Comparison
from sorilab.results.metrics import as_error, is_percent, metric_title
from sorilab.runtime.terminal import printable

_OF_THE_JOB = ("corpus", "data", "task", "split", "condition", "metric")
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
    "±": r"$\pm$",
}


@dataclass(frozen=True)
class Grid:
    header: list[str]
    rows: list[list[str]]
    label_columns: int
    """How many columns at the left are labels; the rest are figures."""
    notes: list[str]
    caption: list[str] | None = None
    """What a paper prints in place of the notes."""
    bold: set[tuple[int, int]] = field(default_factory=set)
    """Rows and columns."""


@dataclass(frozen=True)
class Style:
    digits: int | None = None
    """After the point."""
    spread: Literal["both", "interval", "sd", "none"] = "both"
    """What stands beside a figure. Only repeats have a standard deviation."""
    bold: bool = False
    """For the best system, under each condition and metric."""


_USUAL = Style()


def lay_out(
    comparison: Comparison,
    rows: Sequence[str] = (),
    columns: Sequence[str] = (),
    style: Style = _USUAL,
) -> Grid:
    """Put `columns` (by default conditions and metrics) across, and every other key down."""
    table = comparison.table
    varying = [key for key in ("condition", "metric") if table[key].nunique() > 1]
    across = list(columns) or [key for key in varying if key not in rows]
    down = [key for key in dict.fromkeys([*rows, *comparison.keys, *varying]) if key not in across]
    notes = []
    fewest, most = table["seeds"].min(), table["seeds"].max()
    if fewest < most and down and table.groupby(down)["seeds"].nunique().max() == 1:
        down.append("seeds")
    elif most > 1:
        count = most if fewest == most else f"{fewest} to {most}"
        repeats = f"runs, over {' and '.join(comparison.over)}" if comparison.over else "seeds"
        notes.append(f"Means of {count} {repeats}.")
    if most > 1 and style.spread in ("both", "sd"):
        notes.append("After ± is the repeats' standard deviation.")
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    headings: dict[str, None] = {}
    best, marked = _best(comparison, style) if style.bold else set(), []
    for index, record in enumerate(table.to_dict("records")):
        cells = _cells(record, across, "metric" not in down, style)
        headings |= dict.fromkeys(cells)
        lines.setdefault(labels := tuple(str(record[key]) for key in down), {}).update(cells)
        marked += [(labels, next(iter(cells)))] * (index in best)
    # A baseline's own differences, and p-values of costs, are empty throughout.
    headings = {name: None for name in headings if any(own.get(name) for own in lines.values())}
    body = [[*labels, *(own.get(name, "") for name in headings)] for labels, own in lines.items()]
    bold = {([*lines].index(x), len(down) + [*headings].index(y)) for x, y in marked}
    notes = [*_method(comparison, style), *notes, *["The best is in bold."] * bool(bold)]
    told = [*notes, *comparison.notes], [*notes, *comparison.caption]
    return Grid([*down, *headings], body, len(down), *told, bold)


def _best(comparison: Comparison, style: Style) -> set[int]:
    """The cells that print the lowest error, among systems that were asked the same."""
    rivals: dict[object, dict[int, float]] = {}
    for index, cell in enumerate(comparison.cells):
        metric = cell.labels["metric"]
        job = [value for key, value in cell.labels.items() if key.startswith(_OF_THE_JOB)]
        if shown := number(cell.mean(), metric, style.digits):
            error = as_error(metric, float(shown.replace(",", "")))
            rivals.setdefault((*job, *cell.part.values()), {})[index] = error
    contests = (errors for errors in rivals.values() if len(errors) > 1)
    return {x for errors in contests for x in errors if errors[x] == min(errors.values())}


def number(value: float, metric: str = "", digits: int | None = None) -> str:
    """Two decimals for percentages, and otherwise three significant figures.

    >>> number(1.234, "eer"), number(0.012345), number(1234567.8), number(float("nan"))
    ('1.23', '0.0123', '1,234,568', '')
    """
    if math.isnan(value):
        return ""
    if digits is not None or is_percent(metric):
        return f"{value:.{2 if digits is None else digits}f}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def p_text(p: float) -> str:
    return "" if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def audio_note(table: pd.DataFrame) -> list[str]:
    """Say what is synthetic, spliced or simulated, and where."""
    kinds = [kind for kind in table["audio"].unique() if kind != "real"]
    if table["audio"].nunique() == 1:
        return [f"Audio: {kind}." for kind in kinds]
    keys = [
        key
        for key in ("corpus", "data", "condition")
        if key in table and table.groupby(key)["audio"].agg(frozenset).nunique() > 1
    ]
    places = {
        kind: dict.fromkeys(" ".join(row) for row in table.loc[table["audio"] == kind, keys].values)
        for kind in kinds
    }
    parts = [
        f"{kind} ({', '.join(where) if keys else 'some runs'})" for kind, where in places.items()
    ]
    return [f"Audio: {'; '.join(parts)}."]


def _cells(
    record: dict[str, Any], across: Sequence[str], named: bool, style: Style
) -> dict[str, str]:
    metric = record["metric"]
    labels = [
        record[key] if key == "condition" else f"{key}={record[key]}"
        for key in across
        if key != "metric"
    ]
    title = " ".join([*labels, metric_title(metric) if named else ""]).strip() or "value"
    value, low, high, deviation = (record[key] for key in ("value", "ci_low", "ci_high", "sd"))
    cells = {title: _figure(value, low, high, deviation, metric, style)}
    if "difference" in record:
        low, high = record["difference_low"], record["difference_high"]
        difference = _figure(record["difference"], low, high, math.nan, metric, style)
        stem = title.removesuffix(" (%)")
        cells[f"{stem} difference"] = ("+" if record["difference"] > 0 else "") + difference
        cells[f"{stem} p"] = p_text(record["p"])
    return cells


def _figure(value: float, low: float, high: float, sd: float, metric: str, style: Style) -> str:
    shown, least, most, deviation = (
        number(x, metric, style.digits) for x in (value, low, high, sd)
    )
    if deviation and style.spread in ("both", "sd"):
        shown += f" ± {deviation}"
    return shown + f" [{least}, {most}]" * bool(least and style.spread in ("both", "interval"))


def _method(comparison: Comparison, style: Style) -> list[str]:
    notes = audio_note(table := comparison.table)
    units = {"takes" if "voices" in x.runs[0].record else "speakers" for x in comparison.cells}
    if any("speaker" in cell.part for cell in comparison.cells):
        units.add("a speaker's clips")
    if table["ci_low"].notna().any() and style.spread in ("both", "interval"):
        notes.append(f"Brackets: 95 % intervals by bootstrap over {' or '.join(sorted(units))}.")
    if "p" in table and (count := table["p"].notna().sum()):
        notes.append(f"Differences from the baseline are paired; p is Holm-corrected for {count}.")
    return notes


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
    header, *body = _written(grid, _markdown, "**{}**")
    table = "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *body])
    return table + (f"\n{_markdown(' '.join(grid.notes))}\n" if grid.notes else "")


def as_latex(grid: Grid) -> str:
    """A table for the booktabs package."""
    header, *body = (" & ".join(row) + r" \\" for row in _written(grid, _latex, r"\textbf{{{}}}"))
    columns = "l" * grid.label_columns + "r" * (len(grid.header) - grid.label_columns)
    lines = [r"\begin{table}", r"\centering", rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    lines += [header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    caption = _latex(" ".join(grid.notes if grid.caption is None else grid.caption))
    return "\n".join([*lines, rf"\caption{{{caption}}}", r"\end{table}", ""])


def _written(grid: Grid, escaped: Callable[[str], str], bold: str) -> list[list[str]]:
    """The header and the rows. In a bold cell, only the figure itself is."""
    rows = [[*map(escaped, row)] for row in grid.rows]
    for row, column in grid.bold:
        figure, space, spread = rows[row][column].partition(" ")
        rows[row][column] = bold.format(figure) + space + spread
    return [[*map(escaped, grid.header)], *rows]


def _markdown(text: str) -> str:
    text = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word, and a bracket that starts no link, are already plain.
    return re.sub(r"[\\`*|~$]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[:])", r"\\\g<0>", text)


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(letter, letter) for letter in printable(text))
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped)
