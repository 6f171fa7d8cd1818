"""A comparison as one HTML page that needs no other file and no network."""

import base64
import html
import io
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import resources
from string import Template

import numpy as np

from sorilab.results.canvas import drawing, label, plain_log_axis
from sorilab.results.cells import Cell
from sorilab.results.comparison import Comparison
from sorilab.results.figures import draw_det
from sorilab.results.layout import Grid, audio_note, lay_out, metric_title
from sorilab.results.settings import ALIKE_KEYS
from sorilab.terminal import printable

_MOST_CURVES = 14


def as_html(comparison: Comparison, rows: Sequence[str] = (), columns: Sequence[str] = ()) -> str:
    """Runs of different jobs get different tables, so that sorting never ranks across them."""
    apart = [key for key in ALIKE_KEYS if key not in columns]
    sections = defaultdict(list)
    for index, cell in enumerate(comparison.cells):
        sections[" ".join(f"{key}={(cell.settings | cell.labels)[key]}" for key in apart)].append(
            index
        )
    parts = []
    for title, members in sections.items():
        own = replace(
            comparison,
            table=comparison.table.iloc[members],
            cells=[comparison.cells[index] for index in members],
            keys=[key for key in comparison.keys if key not in apart] or comparison.keys,
            notes=[],
        )
        parts += [f"<h2>{_text(title)}</h2>", _table(lay_out(own, rows, columns)), *_figures(own)]
    parts += [f'<p class="note">{_text(note)}</p>' for note in comparison.notes]
    frame = resources.files("sorilab.results").joinpath("page.html").read_text(encoding="utf-8")
    return Template(frame).substitute(body="\n".join(parts))


def _table(grid: Grid) -> str:
    def row(cells: Sequence[str], opening: str, closing: str) -> str:
        kinds = ["label" if index < grid.label_columns else "figure" for index in range(len(cells))]
        marked = (
            opening.format(kind) + _text(x) + closing for kind, x in zip(kinds, cells, strict=True)
        )
        return f"<tr>{''.join(marked)}</tr>"

    head = row(grid.header, '<th class="{}"><button>', "</button></th>")
    body = "\n".join(row(cells, '<td class="{}">', "</td>") for cells in grid.rows)
    notes = f'<p class="note">{_text(" ".join(grid.notes))}</p>'
    return f"<table><thead>{head}</thead><tbody>\n{body}\n</tbody></table>{notes}"


def _figures(comparison: Comparison) -> list[str]:
    """For each corpus and condition: DET curves, and the first metric against training time."""
    groups, images = defaultdict(list), []
    for index, cell in enumerate(comparison.cells):
        if cell.labels["metric"] == comparison.cells[0].labels["metric"]:
            groups[cell.settings["corpus"], cell.labels["condition"]].append(index)
    for (corpus, condition), members in groups.items():
        table = comparison.table.iloc[members]
        cells = [comparison.cells[index] for index in members]
        names = [
            " ".join(_shown(key, x.labels[key]) for key in comparison.keys).strip() for x in cells
        ]
        named = dict(zip(names, cells, strict=True))
        note = " ".join([f"{corpus}, {condition}.", *audio_note(table)])
        if all(cell.runs[0].record["kind"] == "verification" for cell in cells):
            curves = {
                name: x.runs[0].scores(condition) for name, x in list(named.items())[:_MOST_CURVES]
            }
            scope = f" {len(curves)} of {len(cells)} systems." * (len(cells) > len(curves))
            images.append(_image("DET curves", draw_det, curves, f"{note} One seed each.{scope}"))
        images.append(_image("Error against training time", _draw_costs, named, note))
    return images


def _draw_costs(target: io.BytesIO, cells: dict[str, Cell], note: str) -> None:
    metric = next(iter(cells.values())).labels["metric"]
    with drawing(target, note, size=(5.6, 5)) as axes:
        for index, (name, cell) in enumerate(cells.items()):
            seconds = [
                x["value"]
                for run in cell.runs
                for x in run.results()
                if x["metric"] == "train_seconds"
            ]
            values = np.mean(
                [[x[key] for key in ("value", "ci_low", "ci_high")] for x in cell.figures], axis=0
            )
            value, *limits = 100 - values if metric == "accuracy" else values
            reach = np.abs(np.sort(limits) - value)[:, None]
            axes.errorbar(
                np.mean(seconds),
                value,
                reach,
                marker="osD"[index // 7 % 3],
                linestyle="",
                label=label(name),
            )
        title = "errors (%)" if metric == "accuracy" else metric_title(metric)
        axes.set(xlabel="Training time (s)", ylabel=title, ylim=(0, None))
        if axes.dataLim.x1 > 20 * axes.dataLim.x0:
            axes.set_xscale("log")
            plain_log_axis(axes.xaxis)
        else:
            axes.set_xlim(left=0)
        if len(cells) <= _MOST_CURVES:
            axes.legend(fontsize=8)


def _image(description: str, draw: Callable[..., None], *arguments: object) -> str:
    draw(picture := io.BytesIO(), *arguments)
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{encoded}">'


def _shown(key: str, value: str) -> str:
    return f"{key.rpartition('.')[2]}={value}" if "." in key and value else value


def _text(text: str) -> str:
    return html.escape(printable(text))
