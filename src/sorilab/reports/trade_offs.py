"""Error against training time, with the systems that no other beats at both."""

import io
from collections.abc import Mapping

import numpy as np

from sorilab.results.canvas import drawing, label, legend_outside, plain_log_axis
from sorilab.results.cells import Cell
from sorilab.results.layout import metric_title
from sorilab.results.ranking import error_of

_MOST_IN_A_LEGEND = 21


def best_trade_offs(points: np.ndarray) -> np.ndarray:
    """Which of [systems, (cost, error)] no other matches at one and beats at the other.

    >>> best_trade_offs(np.array([[1, 9], [2, 9], [3, 4], [4, 5]])).tolist()
    [True, False, True, False]
    """
    no_worse, better = points[:, None] <= points, points[:, None] < points
    return ~np.asarray((no_worse.all(axis=2) & better.any(axis=2)).any(axis=0))


def draw_trade_offs(target: io.BytesIO, cells: Mapping[str, Cell], note: str) -> None:
    points = np.array([(_seconds(cell), error_of(cell)) for cell in cells.values()])
    best, metric = best_trade_offs(points), next(iter(cells.values())).labels["metric"]
    with drawing(target, note, size=(5.6, 4.6 + 0.09 * min(len(cells), _MOST_IN_A_LEGEND))) as axes:
        for index, ((name, cell), point) in enumerate(zip(cells.items(), points, strict=True)):
            reach = np.abs(np.sort([error_of(cell, x) for x in ("ci_low", "ci_high")]) - point[1])
            style = {"marker": "osD"[index // 7 % 3], "linestyle": "", "elinewidth": 0.8}
            axes.errorbar(*point, reach[:, None], label=label(name), **style)
        front = points[best][points[best, 0].argsort()]
        ring = {"marker": "o", "markersize": 13, "markerfacecolor": "none", "linestyle": ":"}
        axes.plot(*front.T, color="0.3", label="best trade-offs", zorder=0, **ring)
        title = "errors (%)" if metric.startswith("accuracy") else metric_title(metric)
        axes.set(xlabel="Training time, without features (s)", ylabel=title, ylim=(0, None))
        if points[:, 0].max() > 20 * points[:, 0].min() > 0:
            axes.set_xscale("log")
            plain_log_axis(axes.xaxis)
        else:
            axes.set_xlim(0, 1.08 * points[:, 0].max())
        if len(cells) <= _MOST_IN_A_LEGEND:
            legend_outside(axes)


def _seconds(cell: Cell) -> float:
    rows = (row for run in cell.runs for row in run.results())
    return float(np.mean([row["value"] for row in rows if row["metric"] == "train_seconds"]))
