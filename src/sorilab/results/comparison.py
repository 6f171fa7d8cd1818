"""Gathering runs into one table: seeds averaged, with intervals and paired differences."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sorilab.errors import UserError
from sorilab.ordering import distinct, natural_key
from sorilab.results.run_folder import RunFolder, find_runs
from sorilab.results.settings import (
    ALIKE_KEYS,
    Settings,
    as_text,
    differing_keys,
    require_known,
    settings_of,
)
from sorilab.results.uncertainty import Difference, Estimate, holm, paired_difference, trials_of

_FIGURES = ("value", "ci_low", "ci_high", "n")


@dataclass(eq=False)
class Cell:
    """One metric of one system under one condition, with a run for each seed."""

    labels: dict[str, str]
    settings: Settings
    runs: list[RunFolder] = field(default_factory=list)
    figures: list[dict[str, Any]] = field(default_factory=list)

    @property
    def trials(self) -> set[str]:
        return {run.record["trials"][self.labels["condition"]] for run in self.runs}

    @functools.cached_property
    def estimate(self) -> Estimate:
        kind, prior = self.runs[0].record["kind"], self.settings.get("task.target_prior", 0.01)
        scores = (run.scores(self.labels["condition"]) for run in self.runs)
        return Estimate([trials_of(kind, x, float(prior)) for x in scores], self.labels["metric"])


@dataclass(frozen=True)
class Comparison:
    table: pd.DataFrame
    """A row per cell: `keys`, condition, metric, the figures, seeds, audio, any differences."""
    keys: list[str]
    cells: list[Cell]
    notes: list[str]
    """What a reader must know beside the figures, failed runs included."""


def compare_runs(
    runs: Sequence[RunFolder],
    metrics: Sequence[str] = (),
    baseline: Mapping[str, Any] | None = None,
    shown: Sequence[str] = (),
    only_shown: bool = False,
    conditions: Sequence[str] = (),
) -> Comparison:
    """Compare runs on `metrics` (each task's own by default), showing also the keys `shown`.

    With `only_shown` the caller vouches that those keys tell the systems apart.
    `conditions` keeps only those, before p-values are corrected for their number.
    """
    finished = [run for run in runs if run.finished]
    failures = [f"Left out {run.path} ({run.trouble})" for run in runs if not run.finished]
    if not finished:
        raise UserError("\n".join(["No finished runs were found.", *failures]))
    settings = settings_of(finished)
    known = [*distinct(key for own in settings for key in own), "condition", "metric"]
    for key in [*shown, *(baseline or {})]:
        require_known(key, known, "setting")
    wanted = [
        *([] if only_shown else differing_keys(finished, settings)),
        *shown,
        *(baseline or {}),
    ]
    keys = [key for key in dict.fromkeys(wanted) if key not in ("condition", "metric")] or ["model"]
    cells, repeats = _gather(finished, settings, keys, metrics)
    cells = [cell for cell in cells if not conditions or cell.labels["condition"] in conditions]
    table = pd.DataFrame([_row(cell) for cell in cells])
    if baseline:
        table = table.join(_differences(cells, {k: as_text(v) for k, v in baseline.items()}))
    notes = [f"{repeats} run(s) repeat another's settings and seed, and are left out."] * (
        repeats > 0
    )
    if len({own["corpus"] for own in settings}) > 1:
        notes.append("Figures from different corpora cannot be compared with each other.")
    if any(own["split"] == "val" for own in settings):
        notes.append("Runs with split=val are measured on validation data.")
    return Comparison(table, keys, cells, notes + failures)


def compare(
    *paths: str | Path,
    rows: str | Sequence[str] = (),
    columns: str | Sequence[str] = (),
    metric: str | Sequence[str] = (),
    baseline: str | Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The table of `sorilab compare`, as numbers. Its notes are in `attrs["notes"]`.

    It has one row per system, condition and metric; `columns` spreads a key across the top.
    """
    if isinstance(baseline, str):
        baseline = parse_baseline([baseline])
    shown = [*listed(rows), *listed(columns)]
    comparison = compare_runs(find_runs(paths), listed(metric), baseline, shown)
    table = comparison.table
    if across := listed(columns):
        labels = dict.fromkeys([*listed(rows), *comparison.keys, "condition", "metric"])
        table = table.pivot(index=[key for key in labels if key not in across], columns=across)
    table.attrs["notes"] = comparison.notes
    return table


def listed(names: str | Iterable[str]) -> list[str]:
    """Names given singly, as a list, or with commas between them."""
    return [x for name in ([names] if isinstance(names, str) else names) for x in name.split(",")]


def parse_baseline(pairs: Iterable[str]) -> dict[str, str]:
    baseline = {}
    for pair in pairs:
        key, equals, baseline[key] = pair.partition("=")
        if not equals:
            raise UserError(f"The baseline '{pair}' is not KEY=VALUE, as in model=mlp.")
    return baseline


def _gather(
    runs: Sequence[RunFolder], settings: Sequence[Settings], keys: list[str], metrics: Sequence[str]
) -> tuple[list[Cell], int]:
    cells: dict[tuple[str, ...], Cell] = {}
    seen: set[tuple[str, ...]] = set()
    available: dict[str, None] = {}
    for run, own in zip(runs, settings, strict=True):
        system = {key: own.get(key, "") for key in keys}
        if (identity := (*system.values(), own["seed"])) in seen:
            continue
        seen.add(identity)
        for row in run.results():
            available[row["metric"]] = None
            if row["metric"] in (metrics or run.record["main_metrics"]):
                labels = system | {"condition": row["condition"], "metric": row["metric"]}
                cell = cells.setdefault(tuple(labels.values()), Cell(labels, own))
                cell.runs.append(run)
                cell.figures.append(row)
    for metric in metrics:
        require_known(metric, list(available), "metric")
    # Sorted by their settings and never by their figures, which may come from different jobs.
    # Labels that a study gave, and metrics that were asked for, keep the order that they came in.
    given = list(
        dict.fromkeys(
            own[key] for own in settings for key in keys if key in own.get("labels", "").split()
        )
    )

    def place(cell: Cell) -> list[Any]:
        labels = [cell.labels[key] for key in keys]
        asked = metrics.index(cell.labels["metric"]) if metrics else 0
        conditions = list(cell.runs[0].record["trials"])
        ranks = [(given.index(x) if x in given else -1, natural_key(x)) for x in labels]
        return [*ranks, conditions.index(cell.labels["condition"]), asked]

    return sorted(cells.values(), key=place), len(runs) - len(seen)


def _row(cell: Cell) -> dict[str, Any]:
    # The mean of the seeds' limits errs on the wide side for the mean of the seeds.
    means = {key: math.fsum(x[key] for x in cell.figures) / len(cell.runs) for key in _FIGURES}
    audio = cell.runs[0].record["audio"][cell.labels["condition"]]
    return cell.labels | means | {"seeds": len(cell.runs), "audio": ", ".join(audio) or "real"}


def _differences(cells: list[Cell], baseline: dict[str, str]) -> pd.DataFrame:
    candidates = defaultdict(list)
    for cell in cells:
        if all(_same(cell.labels[key], value) for key, value in baseline.items()):
            candidates[cell.labels["condition"], cell.labels["metric"]].append(cell)
    if not candidates:
        wanted = " ".join(f"{key}={value}" for key, value in baseline.items())
        raise UserError(f"No finished run has {wanted}, so it cannot be the baseline.")
    rows = []
    for cell in cells:
        other = _baseline_for(cell, candidates[cell.labels["condition"], cell.labels["metric"]])
        difference = math.nan
        if other not in (cell, None):
            difference = _row(cell)["value"] - _row(other)["value"]
        if (
            other in (cell, None)
            or cell.labels["metric"] not in cell.runs[0].record["paired_metrics"]
        ):
            rows.append(Difference(difference, math.nan, math.nan, math.nan))
        else:
            rows.append(paired_difference(cell.estimate, other.estimate))
    table = pd.DataFrame(rows)
    return table.assign(p=holm(np.asarray(table["p"])))


def _baseline_for(cell: Cell, candidates: list[Cell]) -> Any:
    """The baseline that did the same trials and shares the most settings; None if there is none."""
    if cell in candidates or not candidates:
        return cell if candidates else None
    paired = [each for each in candidates if len(each.trials | cell.trials) == 1]
    if not paired:
        unlike = [key for key in ALIKE_KEYS if cell.settings[key] != candidates[0].settings[key]]
        raise UserError(
            f"Cannot pair {cell.runs[0].path} with the baseline {candidates[0].runs[0].path}: "
            f"their trials differ{' (see ' + ', '.join(unlike) + ')' if unlike else ''}. "
            "Compare them without a baseline."
        )
    shared = [len(each.labels.items() & cell.labels.items()) for each in paired]
    best = [each for each, count in zip(paired, shared, strict=True) if count == max(shared)]
    if len(best) > 1:
        key = next(key for key in cell.labels if best[0].labels[key] != best[1].labels[key])
        raise UserError(
            f"Several runs fit the baseline. Add a second one, as {key}={best[0].labels[key]}."
        )
    return best[0]


def _same(label: str, wanted: str) -> bool:
    try:
        return float(label) == float(wanted)
    except ValueError:
        return label == wanted
