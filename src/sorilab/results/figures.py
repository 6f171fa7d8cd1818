"""The look of every figure, and those of a run: DET curves, confusions and learning curves."""

import functools
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from scipy.special import ndtri

from sorilab.results.alarms import FALSE_ALARMS, Alarms
from sorilab.results.decisions import aligned_words
from sorilab.results.detection import det_curve
from sorilab.runtime.files import atomic_path
from sorilab.runtime.ordering import distinct
from sorilab.runtime.terminal import printable

# Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_WIDE_FONTS = ("Noto Sans CJK KR", "NanumGothic", "Malgun Gothic", "AppleGothic", "Noto Sans")
_DET_TICKS = np.array([0.02, 0.1, 0.5, 2, 5, 10, 20, 40, 60])
_MOST_CLASSES_SHOWN, _ALARMS_SHOWN, _MOST_COLOURED = 30, 200, 14


@contextmanager
def drawing(
    target: Path | Any,
    note: str,
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (6, 4.2),
    dpi: int = 110,
) -> Iterator[Any]:
    """Yield axes, then save the figure: to a path by its ending, or as SVG to an open file.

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
        # Publishers refuse the default Type 3 fonts.
        "pdf.fonttype": 42,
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
                figure.savefig(scratch, format=target.suffix[1:].lower(), dpi=dpi)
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


def draw_det(target: Path | Any, curves: Mapping[str, pd.DataFrame], note: str) -> None:
    """Overlay the trade-off of misses and false accepts for each named set of trials."""
    with drawing(target, note, size=(5.6, 5 + 0.09 * len(curves))) as axes:
        visible = False
        for name, scores in curves.items():
            misses, accepts = det_curve(scores["score"].to_numpy(), scores["target"].to_numpy() > 0)
            axes.plot(
                *(ndtri(np.clip(x, 1e-5, 1 - 1e-5)) for x in (accepts, misses)), label=label(name)
            )
            visible |= bool(((misses > 0) & (accepts > 0)).any())
        if not visible:
            say_empty(axes, "No curve to show: a threshold parts all targets from all impostors.")
        ticks = ndtri(_DET_TICKS / 100)
        names = [f"{tick:g}" for tick in _DET_TICKS]
        limits = ndtri([1e-4, 0.6])
        axes.plot(limits, limits, color="0.8", linestyle="-", linewidth=0.8, zorder=0)
        axes.set(xticks=ticks, xticklabels=names, yticks=ticks, yticklabels=names)
        axes.set(xlim=limits, ylim=limits, xlabel="False accepts (%)", ylabel="Misses (%)")
        axes.grid(color="0.92")
        legend_outside(axes)


def draw_alarms(target: Path | Any, curves: Mapping[str, Alarms], note: str) -> None:
    """Overlay misses against false alarms an hour. A dot marks each run's own threshold."""
    with drawing(target, note, size=(6, 4.2 + 0.09 * len(curves))) as axes:
        lowest = min(1 / curve.hours for curve in curves.values())
        for name, alarms in curves.items():
            rates, misses = alarms.trade_off()
            shown = rates <= _ALARMS_SHOWN * lowest
            (line,) = axes.step(rates[shown], misses[shown], where="post", label=label(name))
            if (own := alarms.values()).get(FALSE_ALARMS):
                axes.plot(own[FALSE_ALARMS], own["misses"], "o", color=line.get_color())
        axes.set(xscale="log", xlim=(0.8 * lowest, _ALARMS_SHOWN * lowest))
        axes.set(xlabel="False alarms an hour", ylabel="Misses (%)")
        axes.set_ylim(0, max(axes.get_ylim()[1], 1))
        plain_log_axis(axes.xaxis)
        axes.grid(color="0.92")
        legend_outside(axes)


def confusions(scores: pd.DataFrame, words: bool) -> Counter[tuple[str, str]]:
    """How often each class was taken for each; with `words`, after aligning the strings."""
    return Counter(pair for _, pair in confused_pairs(scores, words))


def confused_pairs(scores: pd.DataFrame, words: bool) -> Iterator[tuple[str, tuple[str, str]]]:
    """What was said and heard, each with its utterance."""
    names = scores.get("utterance", scores.index)
    for name, said, heard in zip(names, scores["reference"], scores["hypothesis"], strict=True):
        yield from ((name, x) for x in (aligned_words(said, heard) if words else [(said, heard)]))


def draw_confusions(target: Path | Any, counts: Counter[tuple[str, str]], note: str) -> None:
    """The confusion matrix, cut down to the most confused classes if there are many."""
    trouble: Counter[str] = Counter()
    for (said, heard), count in counts.items():
        trouble.update(dict.fromkeys((said, heard), count * (said != heard)))
    classes = distinct(name for name, _ in trouble.most_common(_MOST_CLASSES_SHOWN))
    matrix = np.array([[counts[said, heard] for heard in classes] for said in classes])
    names = [label(name or "(none)") for name in classes]
    side = 3.5 + 0.16 * len(classes)
    with drawing(target, note, size=(side + 0.4, side)) as axes:
        axes.imshow(np.sqrt(matrix), cmap="Blues")
        for (row, column), count in np.ndenumerate(matrix):
            if count:
                colour = "white" if count > matrix.max() / 3 else "black"
                axes.text(column, row, count, ha="center", va="center", color=colour, fontsize=7)
        axes.set_xticks(range(len(names)), names, rotation=90)
        axes.set_yticks(range(len(names)), names)
        axes.set(xlabel="Answer", ylabel="Truth")
        if len(trouble) > len(classes):
            axes.set_title(f"The {len(classes)} most confused of {len(trouble)} classes")


def draw_speaker_errors(target: Path | Any, tables: Mapping[str, pd.DataFrame], note: str) -> None:
    """Bars of each speaker's error rate, for each named table of speaker, errors and trials."""
    speakers = distinct(name for table in tables.values() for name in table["speaker"])
    width = min(max(6, 0.12 * len(speakers) * (len(tables) + 1)), 16)
    with drawing(target, note, size=(width, 4)) as axes:
        for index, (name, table) in enumerate(tables.items()):
            totals = table.groupby("speaker")[["errors", "trials"]].sum().reindex(speakers)
            places = np.arange(len(speakers)) + 0.8 * ((index + 0.5) / len(tables) - 0.5)
            rates = 100 * totals["errors"] / totals["trials"]
            axes.bar(places, rates, 0.8 / len(tables), label=label(name))
        axes.set_xticks(
            range(len(speakers)), [label(x or "(unknown)") for x in speakers], rotation=90
        )
        if not any(table["errors"].any() for table in tables.values()):
            say_empty(axes, "No errors to show.")
            axes.set_ylim(0, 1)
        axes.set(xlabel="Speaker", ylabel="Errors (%)", ylim=(0, None))
        legend_outside(axes)


def draw_embeddings(target: Path | Any, points: pd.DataFrame, note: str) -> None:
    """Columns `x`, `y` and `label`. Only the commonest labels have a colour."""
    shown = distinct(points["label"].value_counts().index[:_MOST_COLOURED])
    with drawing(target, note, size=(5.6, 5.2)) as axes:
        others = points[~points["label"].isin(shown)]
        axes.plot(others["x"], others["y"], ".", color="0.8", linestyle="")
        for index, name in enumerate(shown):
            own, marker = points[points["label"] == name], "o^s"[index // len(_COLOURS)]
            axes.plot(own["x"], own["y"], marker, markersize=3.5, linestyle="", label=label(name))
        axes.set(xlabel="First principal component", ylabel="Second", xticks=[], yticks=[])
        legend_outside(axes)


def draw_learning(
    target: Path, curves: Mapping[str, Sequence[Mapping[str, float]]], note: str
) -> None:
    """A panel for each stage, with the first of its metrics against the epoch."""
    with drawing(target, note, 1, len(curves), (1 + 3 * len(curves), 3)) as panels:
        for axes, (stage, epochs) in zip(np.atleast_1d(panels), curves.items(), strict=True):
            metric = next(iter(epochs[0]))
            for key, name in ((metric, "training"), (f"val_{metric}", "validation")):
                points = [(n, epoch[key]) for n, epoch in enumerate(epochs, 1) if key in epoch]
                if points:
                    axes.plot(*np.transpose(points), "." * (len(epochs) < 40) + "-", label=name)
            if len(axes.lines) > 1:
                axes.legend()
            axes.set(title=label(stage), xlabel="Epoch", ylabel=metric.replace("_", " "))
            axes.xaxis.get_major_locator().set_params(integer=True)
