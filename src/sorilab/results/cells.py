"""The cells of a comparison: runs that differ only in their seed."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from sorilab.ordering import natural_key
from sorilab.results.run_folder import RunFolder
from sorilab.results.settings import Settings, require_known
from sorilab.results.uncertainty import Estimate, trials_of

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

    def mean(self, figure: str = "value") -> float:
        return math.fsum(each[figure] for each in self.figures) / len(self.runs)

    def row(self) -> dict[str, Any]:
        # The mean of the seeds' limits errs on the wide side for the mean of the seeds.
        means = {figure: self.mean(figure) for figure in _FIGURES}
        audio = self.runs[0].record["audio"][self.labels["condition"]]
        return self.labels | means | {"seeds": len(self.runs), "audio": ", ".join(audio) or "real"}


def gather_cells(
    runs: Sequence[RunFolder], settings: Sequence[Settings], keys: list[str], metrics: Sequence[str]
) -> tuple[list[Cell], int]:
    """The cells in the table's order, and how many runs only repeated another."""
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
