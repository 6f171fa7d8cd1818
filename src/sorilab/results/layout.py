"""Arranging a comparison as a grid, and writing that as text, Markdown or LaTeX."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from rich.cells import cell_len

from sorilab.results.alarms import STATED_RATES, misses_at
from sorilab.results.comparison import Comparison
from sorilab.runtime.terminal import printable

PERCENT_METRICS = (
    *(
        "substitutions",
        "deletions",
        "insertions",
        "false_accepts",
        "misses",
        "withheld_alarms",
        "wrong_alarms",
    ),
    *map(misses_at, STATED_RATES),
    *(x + y for x in ("eer", "accuracy", "wer") for y in ("", "_same_device", "_other_device")),
)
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


@dataclass(frozen=True)
class Grid:
    header: list[str]
    rows: list[list[str]]
    label_columns: int
    """How many columns at the left are labels; the rest are figures."""
    notes: list[str]


def lay_out(comparison: Comparison, rows: Sequence[str] = (), columns: Sequence[str] = ()) -> Grid:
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
        notes.append(f"Means of {most if fewest == most else f'{fewest} to {most}'} seeds.")
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    headings: dict[str, None] = {}
    for record in table.to_dict("records"):
        cells = _cells(record, across, named="metric" not in down)
        headings |= dict.fromkeys(cells)
        lines.setdefault(tuple(str(record[key]) for key in down), {}).update(cells)
    # A baseline's own differences, and p-values of costs, are empty throughout.
    headings = {name: None for name in headings if any(own.get(name) for own in lines.values())}
    body = [[*labels, *(own.get(name, "") for name in headings)] for labels, own in lines.items()]
    return Grid(
        [*down, *headings], body, len(down), [*_method(comparison), *notes, *comparison.notes]
    )


def number(value: float, metric: str = "") -> str:
    """Two decimals for percentages, and otherwise three significant figures.

    >>> number(1.234, "eer"), number(0.012345), number(1234567.8), number(float("nan"))
    ('1.23', '0.0123', '1,234,568', '')
    """
    if math.isnan(value):
        return ""
    if metric in PERCENT_METRICS:
        return f"{value:.2f}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def p_text(p: float) -> str:
    return "" if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def metric_title(metric: str) -> str:
    return f"{metric} (%)" if metric in PERCENT_METRICS else metric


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


def _cells(record: dict[str, Any], across: Sequence[str], named: bool) -> dict[str, str]:
    metric = record["metric"]
    labels = [
        record[key] if key == "condition" else f"{key}={record[key]}"
        for key in across
        if key != "metric"
    ]
    title = " ".join([*labels, metric_title(metric) if named else ""]).strip() or "value"
    cells = {title: _with_interval(record["value"], record["ci_low"], record["ci_high"], metric)}
    if "difference" in record:
        low, high = record["difference_low"], record["difference_high"]
        difference = _with_interval(record["difference"], low, high, metric)
        stem = title.removesuffix(" (%)")
        cells[f"{stem} difference"] = ("+" if record["difference"] > 0 else "") + difference
        cells[f"{stem} p"] = p_text(record["p"])
    return cells


def _with_interval(value: float, low: float, high: float, metric: str) -> str:
    interval = "" if math.isnan(low) else f" [{number(low, metric)}, {number(high, metric)}]"
    return number(value, metric) + interval


def _method(comparison: Comparison) -> list[str]:
    notes = audio_note(table := comparison.table)
    units = {"takes" if "voices" in x.runs[0].record else "speakers" for x in comparison.cells}
    if table["ci_low"].notna().any():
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
