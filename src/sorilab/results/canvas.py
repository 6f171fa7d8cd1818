"""The look of every figure, and putting users' text on one safely."""

import functools
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from sorilab.atomic import atomic_path
from sorilab.terminal import printable

# Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_WIDE_FONTS = ("Noto Sans CJK KR", "NanumGothic", "Malgun Gothic", "AppleGothic", "Noto Sans")


@contextmanager
def drawing(
    target: Path | Any,
    note: str,
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (6, 4.2),
) -> Iterator[Any]:
    """Yield axes, then save the figure: as PNG to a path, or as SVG to an open file.

    `note` says where the audio came from, in a corner.
    """
    style: Any = {
        "text.parse_math": False,
        "font.family": _fonts(),
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.use_mathtext": False,
        "legend.frameon": False,
        "axes.prop_cycle": cycler(linestyle=["-", "--", ":"]) * cycler(color=_COLOURS),
    }
    with matplotlib.rc_context(style):
        figure = Figure(figsize=size, layout="constrained")
        yield figure.subplots(rows, columns)
        if note:
            # Matplotlib's own wrapping would read dollar signs as mathematics.
            lines = textwrap.fill(label(note), round(14 * size[0]))
            figure.supxlabel(lines, x=0.99, ha="right", fontsize=8, color="0.35")
        if isinstance(target, Path):
            with atomic_path(target) as scratch:
                figure.savefig(scratch, format="png", dpi=110)
        else:
            figure.savefig(target, format="svg", metadata={"Date": None})


def label(text: str) -> str:
    """Text that a plot can show: a letter that no installed font has is spelt as its code."""
    shown = "".join(x if ord(x) in _letters() else ascii(x)[1:-1] for x in printable(text))
    # Legends hide a label that starts with an underscore.
    return f" {shown}" if shown.startswith("_") else shown


def say_empty(axes: Any, why: str) -> None:
    """Or it would look like a fault."""
    axes.text(0.5, 0.5, why, ha="center", va="center", color="0.35", transform=axes.transAxes)


def legend_outside(axes: Any) -> None:
    """Above the plot, where it can cover nothing."""
    names = axes.get_legend_handles_labels()[1]
    columns = min(max(64 // (max(map(len, names), default=0) + 6), 1), 4)
    axes.figure.legend(loc="outside upper center", ncols=columns, fontsize=8)


def plain_log_axis(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers; the default labels are mathematical text."""
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    low, high = axis.get_view_interval()
    few_decades = high < 30 * low
    axis.set_minor_formatter(
        lambda value, _: f"{value:g}" if few_decades and f"{value:e}"[0] in "25" else ""
    )


@functools.cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)]


@functools.cache
def _letters() -> set[int]:
    files = (font_manager.findfont(name) for name in _fonts())
    return {code for file in files for code in font_manager.get_font(file).get_charmap()}
