"""Verdicts on a paper's claims, made from the runs so that they cannot disagree with them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from sorilab.results.layout import Grid, p_text
from sorilab.results.uncertainty import (
    SIGNIFICANCE_LEVEL,
    Estimate,
    Trials,
    holm,
    paired_difference,
    trials_of,
)
from sorilab.studies.study import Study

Expected = Literal["fewer", "more", "same", "no fewer", "no more"]
"""What a claim says of a system's errors, beside its baseline's."""
_METRICS = {"verification": "eer", "recognition": "wer", "identification": "accuracy"}


class Errors(NamedTuple):
    """Some runs' errors in percent, under all their conditions or those named."""

    study: Study
    conditions: Sequence[str] = ()

    def seeds(self) -> list[Trials]:
        """Runs of one seed, such as folds or front-ends, have their trials pooled."""
        tables: dict[int, list[pd.DataFrame]] = defaultdict(list)
        for run in self.study.runs:
            own = [x for x in run.record["trials"] if x in self.conditions or not self.conditions]
            tables[run.record["seed"]] += map(run.scores, own)
        return [trials_of(self._kind, pd.concat(each)) for each in tables.values() if each]

    def value(self) -> float:
        values = [each.values()[_METRICS[self._kind]] for each in self.seeds()]
        return self.as_errors(float(np.mean(values))) if values else np.nan

    def estimate(self) -> Estimate:
        return Estimate(self.seeds(), _METRICS[self._kind])

    def as_errors(self, value: float) -> float:
        return 100 - value if self._kind == "identification" else value

    @property
    def _kind(self) -> str:
        return self.study.runs[0].record["kind"]


@dataclass
class Verdicts:
    """A table of claims. One whose runs are missing, as in a narrowed study, is left out."""

    rows: list[list[str]] = field(default_factory=list)

    def compare(
        self, claim: str, expected: Expected, pairs: Mapping[str, tuple[Errors, Errors]]
    ) -> None:
        """Judge by paired tests of each system against its baseline, corrected within the claim."""
        found = {}
        for place, (system, baseline) in pairs.items():
            if not np.isnan([system.value(), baseline.value()]).any():
                own, other = system.estimate(), baseline.estimate()
                errors = system.as_errors(own.value), baseline.as_errors(other.value)
                found[place] = *errors, paired_difference(own, other).p
        if not found:
            return
        errors_, baselines, p_values = np.transpose(list(found.values()))
        p_values = holm(p_values)
        evidence = (
            f"{place}: {x:.1f} against {y:.1f} (p {p_text(p) or 'unknown'})"
            for place, x, y, p in zip(found, errors_, baselines, p_values, strict=True)
        )
        self.state(claim, verdict(expected, errors_ - baselines, p_values), "; ".join(evidence))

    def state(self, claim: str, word: str, evidence: str) -> None:
        self.rows.append([claim, word, evidence])

    def grid(self, *notes: str) -> Grid:
        return Grid(["claim", "verdict", "evidence"], self.rows, 3, list(notes))


def verdict(expected: Expected, differences: np.ndarray, p_values: np.ndarray) -> str:
    """From each comparison's errors less its baseline's.

    >>> verdict("fewer", np.array([-2.0, -1.0]), np.array([0.01, 0.3]))
    'Holds in part'
    >>> verdict("fewer", np.array([-2.0, 1.0]), np.array([0.3, 0.3]))
    'Not shown'
    """
    significant = p_values < SIGNIFICANCE_LEVEL
    fewer, more = significant & (differences < 0), significant & (differences > 0)
    if expected not in ("fewer", "more"):
        against = {"same": significant, "no fewer": fewer, "no more": more}[expected]
        if against.any():
            return "Does not hold" if against.all() else "Does not always hold"
        return "Holds" if not differences.any() else "Not contradicted"
    agreeing, against = (fewer, more) if expected == "fewer" else (more, fewer)
    if against.any():
        return "Mixed" if agreeing.any() else "Does not hold"
    if agreeing.any():
        return "Holds" if agreeing.all() else "Holds in part"
    leaning = differences < 0 if expected == "fewer" else differences > 0
    return "In direction only" if leaning.all() else "Not shown"


def error_grid(corner: str, rows: Mapping[str, Mapping[str, Errors]], *notes: str) -> Grid:
    """Plain errors by row and column; their intervals are in the study's `results.csv`."""
    table = pd.DataFrame(
        {x: {y: each.value() for y, each in own.items()} for x, own in rows.items()}
    )
    table = table.T.dropna(how="all").dropna(how="all", axis=1)
    body = [
        [name, *("" if np.isnan(x) else f"{x:.1f}" for x in own)] for name, own in table.iterrows()
    ]
    return Grid([corner, *table.columns], body, 1, list(notes))
