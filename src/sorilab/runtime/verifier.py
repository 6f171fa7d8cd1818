"""A trained model's way of scoring claims, with the trials that its thresholds are from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sorilab.corpora.example import Example
from sorilab.results.operating_points import HeldOut
from sorilab.runtime.cohorts import against_cohort
from sorilab.runtime.protocol import Scorer
from sorilab.state import State


@dataclass(frozen=True, eq=False)
class Verifier:
    scorer: Scorer
    held_out: HeldOut | None
    cohort: Sequence[State] = ()
    """A stored calibration's speakers, against whom each score is measured (T-norm)."""
    calibrated: bool = False
    """Whether its trials are of the place where it is used."""

    def scores(self, recordings: Sequence[Example], states: Sequence[State]) -> np.ndarray:
        """[recordings, states]."""
        scores = self.scorer.score(recordings, [*states, *self.cohort])
        own, cohort = np.split(scores, [len(states)], axis=1)
        return np.array([*map(against_cohort, own, cohort)]) if self.cohort else own

    def embed(self, recordings: Sequence[Example]) -> State:
        """Of one speaker."""
        (state,) = self.scorer.embed({recordings[0].speaker: recordings}).values()
        return state
