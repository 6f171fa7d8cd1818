"""Pairing each cell of a comparison with its baseline."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from sorilab.errors import UserError
from sorilab.results.cells import Cell
from sorilab.results.settings import ALIKE_KEYS
from sorilab.results.uncertainty import Difference, holm, paired_difference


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
            candidates[cell.labels["condition"], cell.labels["metric"]].append(cell)
    if not candidates:
        wanted = " ".join(f"{key}={value}" for key, value in baseline.items())
        raise UserError(f"No finished run has {wanted}, so it cannot be the baseline.")
    table = pd.DataFrame(
        _difference(cell, candidates[cell.labels["condition"], cell.labels["metric"]])
        for cell in cells
    )
    return table.assign(p=holm(np.asarray(table["p"])))


def _difference(cell: Cell, candidates: list[Cell]) -> Difference:
    if cell in candidates or not candidates:
        return Difference(math.nan, math.nan, math.nan, math.nan)
    other = _baseline_for(cell, candidates)
    if cell.labels["metric"] not in cell.runs[0].record["paired_metrics"]:
        return Difference(cell.mean() - other.mean(), math.nan, math.nan, math.nan)
    return paired_difference(cell.estimate, other.estimate)


def _baseline_for(cell: Cell, candidates: list[Cell]) -> Cell:
    """The baseline that did the same trials and shares the most settings."""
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
