"""Which of some systems on the same trials is best, and which cannot be told from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from sorilab.results.cells import Cell
from sorilab.results.metrics import as_error
from sorilab.results.uncertainty import SIGNIFICANCE_LEVEL, holm, paired_difference


def error_of(cell: Cell, figure: str = "value") -> float:
    """Lower is better, whatever the metric."""
    return as_error(cell.labels["metric"], cell.mean(figure))


@dataclass(frozen=True)
class Ranking:
    errors: dict[str, float]
    """From the lowest."""
    p: dict[str, float]
    """Of each other's difference from the first, corrected by Holm's method; NaN if untestable."""

    @classmethod
    def of(cls, cells: Mapping[str, Cell]) -> Self:
        errors = dict(
            sorted(((x, error_of(cell)) for x, cell in cells.items()), key=lambda x: x[1])
        )
        best, *others = (cells[name] for name in errors)
        testable = best.labels["metric"] in best.runs[0].record["paired_metrics"]
        p = [
            paired_difference(other.estimate, best.estimate).p
            if testable and other.trials == best.trials
            else np.nan
            for other in others
        ]
        return cls(errors, dict(zip(list(errors)[1:], holm(np.array(p, float)), strict=True)))

    @property
    def best(self) -> str:
        return next(iter(self.errors))

    @property
    def tied(self) -> list[str]:
        return [name for name, p in self.p.items() if p >= SIGNIFICANCE_LEVEL]

    @property
    def beaten(self) -> list[str]:
        return [name for name, p in self.p.items() if p < SIGNIFICANCE_LEVEL]

    def sentences(self) -> list[str]:
        """What sets the best apart from the rest."""
        untested = [name for name, p in self.p.items() if np.isnan(p)]
        groups = {
            "These cannot be told from it: {}.": self.tied,
            "These are significantly worse: {}.": self.beaten,
            "These cannot be tested against it: {}.": untested,
        }
        return [
            words.format(", ".join(map(self._with_gap, own)))
            for words, own in groups.items()
            if own
        ]

    def _with_gap(self, name: str) -> str:
        gap = round(self.errors[name] - self.errors[self.best], 2)
        return f"{name} ({gap:.2f} points worse)" if gap else f"{name} (as good)"
