"""A comparison as one figure for print: curves against a setting, DET curves, or bars."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sorilab.results import figures
from sorilab.results.breakdown import scores_in
from sorilab.results.comparison import Comparison
from sorilab.results.csv_files import with_snr
from sorilab.results.figures import drawing, label, legend_outside
from sorilab.results.layout import audio_note
from sorilab.results.metrics import as_error, error_title
from sorilab.runtime.errors import UserError

SNR = "snr"
_ENDINGS, _PRINT_DPI = (".pdf", ".svg", ".png"), 300
_MARKERS = "osD^v<>"
# What the end of an axis stands for, where the setting is left open.
_OPEN_ENDS = {SNR: "clean", "data.class_clips": "all", "data.train_speakers": "all"}
_OPEN_ENDS |= {"data.train_takes": "all"}
_TITLES = {SNR: "SNR (dB)", "data.class_clips": "Training clips of each class"}


def plot(path: Path, comparison: Comparison, x: str | None, spread: str) -> None:
    """Of the first metric. Bands and whiskers are intervals, or as `spread` says."""
    if path.suffix.lower() not in _ENDINGS:
        raise UserError(f"--plot takes a file that ends in {', '.join(_ENDINGS)}.")
    table, metric = comparison.table, comparison.table["metric"].iloc[0]
    table = _as_errors(table[table["metric"] == metric], metric, spread)
    told = {"sd": ["Spread: a standard deviation."], "none": []}
    audio = audio_note(table)
    note = " ".join([*audio, *told.get(spread, ["Spread: 95 % intervals."])])
    keys = [*comparison.keys, "condition"]
    if x == SNR:
        _draw_curves(path, _against_snr(table), x, keys, metric, note)
    elif x:
        _draw_curves(path, _against_setting(table, x), x, keys, metric, note)
    elif all(cell.runs[0].record["kind"] == "verification" for cell in comparison.cells):
        cells = (comparison.cells[index] for index in table.index)
        curves = [scores_in(x.runs[0], x.labels["condition"], x.part) for x in cells]
        note = " ".join([*audio, *["One run of each."] * bool(table["seeds"].max() > 1)])
        figures.draw_det(path, dict(zip(_names(table, keys), curves, strict=True)), note)
    else:
        _draw_bars(path, table, keys, metric, note)


def _as_errors(table: pd.DataFrame, metric: str, spread: str) -> pd.DataFrame:
    limits = table[["ci_low", "ci_high"]].to_numpy()
    if spread in ("sd", "none"):
        reach = table[["sd"]].to_numpy() * (spread == "sd")
        limits = table[["value"]].to_numpy() + reach * [-1, 1]
    errors = np.vectorize(as_error)(metric, table["value"])
    low, high = np.sort(np.vectorize(as_error)(metric, limits), axis=1).T
    return table.assign(error=errors, low=np.fmin(low, errors).clip(0), high=np.fmax(high, errors))


def _against_snr(table: pd.DataFrame) -> pd.DataFrame:
    """Each noisy condition joins the clean one that it was made from."""
    if SNR not in (table := with_snr(table)):
        raise UserError("These runs have no noisy condition; give them one, as data.snr=[0,10,20].")
    made_from = (
        table["condition"].str.replace(r"(^|_)snr[-\d.]+$", "", regex=True).replace("", "test")
    )
    table = table.assign(x=table[SNR].fillna(math.inf), condition=made_from)
    # Runs that differ only in their noise are points of one line.
    table = table.drop(columns=["data.snr"], errors="ignore")
    return table[made_from.isin(made_from[table[SNR].notna()])]


def _against_setting(table: pd.DataFrame, key: str) -> pd.DataFrame:
    values = pd.to_numeric(table[key], errors="coerce")
    values = values.mask(table[key].eq("null") & (key in _OPEN_ENDS), math.inf)
    if not np.isfinite(values).any():
        raise UserError(f"--x takes snr, or a setting whose values are numbers, and {key} is none.")
    return table.assign(x=values).drop(columns=key).dropna(subset="x")


def _names(table: pd.DataFrame, keys: Sequence[str]) -> pd.Series:
    """Each row's system, by the keys that differ."""
    varying = [key for key in keys if key in table and table[key].nunique() > 1]
    shown = varying or [key for key in keys if key in table][:1]
    parts = ([f"{x.rpartition('.')[2]}=" * ("." in x) + y for y in table[x]] for x in shown)
    return pd.Series([*map(" ".join, zip(*parts, strict=True))], table.index)


def _draw_curves(
    path: Path, table: pd.DataFrame, key: str, keys: Sequence[str], metric: str, note: str
) -> None:
    values = np.unique(table["x"][np.isfinite(table["x"])])
    is_log = key != SNR and len(values) > 2 and values[0] > 0 and values[-1] >= 8 * values[0]
    places = dict(zip(values, ticks := np.log(values) if is_log else values, strict=True))
    if np.isinf(table["x"]).any():
        places[math.inf] = ticks[-1] + (np.ptp(ticks) / (len(ticks) - 1) if ticks[1:].size else 1)
    with drawing(path, note, size=(4.8, 3.6), dpi=_PRINT_DPI) as axes:
        for index, (name, own) in enumerate(table.groupby(_names(table, keys), sort=False)):
            own = own.groupby("x")[["error", "low", "high"]].mean()
            at, marker = own.index.map(places), _MARKERS[index % len(_MARKERS)]
            (line,) = axes.plot(at, own["error"], marker=marker, markersize=4, label=label(name))
            axes.fill_between(at, own["low"], own["high"], color=line.get_color(), alpha=0.15, lw=0)
        names = [_OPEN_ENDS[key] if x == math.inf else f"{x:g}" for x in places]
        axes.set_xticks([*places.values()], names)
        _finish(axes, metric, _TITLES.get(key, label(key)))
        legend_outside(axes)


def _draw_bars(
    path: Path, table: pd.DataFrame, keys: Sequence[str], metric: str, note: str
) -> None:
    """The last key that varies goes along the axis, and any others get colours."""
    *others, along = [key for key in keys if table[key].nunique() > 1] or keys[:1]
    clusters = [*dict.fromkeys(table[along])]
    groups = [*table.groupby(_names(table, others), sort=False)] if others else [("", table)]
    width = min(max(4.8, 0.2 * len(table)), 12)
    with drawing(path, note, size=(width, 3.6), dpi=_PRINT_DPI) as axes:
        for index, (name, own) in enumerate(groups):
            at = own[along].map(clusters.index) + 0.8 * ((index + 0.5) / len(groups) - 0.5)
            reach = own["error"] - own["low"], own["high"] - own["error"]
            whiskers = {"yerr": reach, "error_kw": {"elinewidth": 0.8, "ecolor": "0.25"}}
            axes.bar(at, own["error"], 0.8 / len(groups), label=label(name), **whiskers)
        is_crowded = sum(map(len, clusters)) > 9 * width
        axes.set_xticks(range(len(clusters)), map(label, clusters), rotation=90 * is_crowded)
        _finish(axes, metric, label(along))
        if others:
            legend_outside(axes)


def _finish(axes: Any, metric: str, title: str) -> None:
    axes.set(xlabel=title, ylabel=label(error_title(metric)), ylim=(0, None), axisbelow=True)
    axes.grid(axis="y", color="0.92")
