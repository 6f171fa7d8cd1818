"""The cells of a comparison, whose runs are repeats, and each one's baseline."""

import filecmp
import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sorilab.results.breakdown import WHOLE, Part, figures_by, scores_in
from sorilab.results.run_folder import RunFolder
from sorilab.results.settings import ALIKE_KEYS, Settings, require_known
from sorilab.results.uncertainty import Difference, Estimate, holm, paired_difference, trials_of
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import natural_key

_FIGURES = ("value", "ci_low", "ci_high", "n")
_TRIAL_FILES = ("scores.csv", "validation.csv")


@dataclass(eq=False)
class Cell:
    """One metric of one system under one condition, with a run for each repeat."""

    labels: dict[str, str]
    settings: Settings
    part: Part = field(default_factory=dict)
    runs: list[RunFolder] = field(default_factory=list)
    figures: list[dict[str, Any]] = field(default_factory=list)

    @property
    def trials(self) -> set[str]:
        return {run.record["trials"][self.labels["condition"]] for run in self.runs}

    @functools.cached_property
    def repeats(self) -> int:
        """Runs that all gave the very same scores are one result."""
        for other in self.runs[1:]:
            pairs = [(self.runs[0].path / name, other.path / name) for name in _TRIAL_FILES]
            if not all(filecmp.cmp(x, y, False) for x, y in pairs if x.exists() and y.exists()):
                return len(self.runs)
        return 1

    @functools.cached_property
    def estimate(self) -> Estimate:
        kind, prior = self.runs[0].record["kind"], self.settings.get("task.target_prior", 0.01)
        runs = self.runs[: self.repeats]
        scores = (scores_in(run, self.labels["condition"], self.part) for run in runs)
        return Estimate([trials_of(kind, x, float(prior)) for x in scores], self.labels["metric"])

    def mean(self, figure: str = "value") -> float:
        return math.fsum(each[figure] for each in self.figures) / len(self.runs)

    def row(self) -> dict[str, Any]:
        # The mean of the seeds' limits errs on the wide side for the mean of the seeds.
        means = {figure: self.mean(figure) for figure in _FIGURES}
        audio = self.runs[0].record["audio"][self.labels["condition"]]
        values = [each["value"] for each in self.figures]
        deviation = float(np.std(values, ddof=1)) if self.repeats > 1 else math.nan
        repeats = {"seeds": self.repeats, "sd": deviation}
        return self.labels | means | repeats | {"audio": ", ".join(audio) or "real"}


def gather_cells(
    runs: Sequence[RunFolder],
    settings: Sequence[Settings],
    keys: list[str],
    metrics: Sequence[str],
    over: Sequence[str] = (),
    by: Sequence[str] = (),
) -> tuple[list[Cell], int]:
    """The cells in the table's order, and how many runs only repeated another.

    Runs are averaged `over` those settings and the seed, and broken down `by` those columns.
    """
    cells: dict[tuple[str, ...], Cell] = {}
    seen: set[tuple[str, ...]] = set()
    available: dict[str, None] = {}
    for run, own in zip(runs, settings, strict=True):
        system = {key: own.get(key, "") for key in keys}
        if (identity := (*system.values(), *(own.get(x, "") for x in ("seed", *over)))) in seen:
            continue
        seen.add(identity)
        for part, row in figures_by(run, by):
            available[row["metric"]] = None
            if row["metric"] in (metrics or run.record["main_metrics"]):
                labels = {**system, **part, "condition": row["condition"], "metric": row["metric"]}
                cell = cells.setdefault(tuple(labels.values()), Cell(labels, own, part))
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
        parts = [(value == WHOLE, natural_key(value)) for value in cell.part.values()]
        return [*ranks, *parts, conditions.index(cell.labels["condition"]), asked]

    return sorted(cells.values(), key=place), len(runs) - len(seen)


def parse_baseline(pairs: Iterable[str]) -> dict[str, str]:
    baseline = {}
    for pair in pairs:
        key, equals, baseline[key] = pair.partition("=")
        if not equals:
            raise UserError(f"The baseline '{pair}' is not KEY=VALUE, as in model=mlp.")
    return baseline


def differences(cells: list[Cell], baseline: dict[str, str]) -> pd.DataFrame:
    """A row per cell: its difference from the baseline, with an interval and a corrected p."""
    candidates = defaultdict(list)
    for cell in cells:
        if all(_same(cell.labels[key], value) for key, value in baseline.items()):
            candidates[_question(cell)].append(cell)
    if not candidates:
        wanted = " ".join(f"{key}={value}" for key, value in baseline.items())
        raise UserError(f"No finished run has {wanted}, so it cannot be the baseline.")
    table = pd.DataFrame(_difference(cell, candidates[_question(cell)]) for cell in cells)
    return table.assign(p=holm(np.asarray(table["p"])))


def _question(cell: Cell) -> tuple[str, ...]:
    return cell.labels["condition"], cell.labels["metric"], *cell.part.values()


def _difference(cell: Cell, candidates: list[Cell]) -> Difference:
    if cell in candidates or not candidates:
        return Difference(math.nan, math.nan, math.nan, math.nan)
    other = _baseline_for(cell, candidates)
    if cell.labels["metric"] not in cell.runs[0].record["paired_metrics"]:
        return Difference(cell.mean() - other.mean(), math.nan, math.nan, math.nan)
    return paired_difference(cell.estimate, other.estimate)


def _baseline_for(cell: Cell, candidates: list[Cell]) -> Cell:
    """The baseline that did the same trials and shares the most settings."""
    paired = [candidate for candidate in candidates if candidate.trials == cell.trials]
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
