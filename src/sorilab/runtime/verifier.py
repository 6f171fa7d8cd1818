"""A way of scoring claims, with the held-out trials and the audio that its thresholds are for."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sorilab.corpora.example import Example
from sorilab.ordering import thinned
from sorilab.results.operating_points import HeldOut
from sorilab.runtime.acoustics import Acoustics
from sorilab.runtime.cohorts import against_cohort
from sorilab.runtime.protocol import Scorer
from sorilab.runtime.stand_ins import StandIns, folds_of
from sorilab.state import State

_MOST_CLIPS_AS_IMPOSTOR, _MOST_IMPERSONATED = 20, 30


@dataclass(frozen=True)
class Voice:
    """An enrolled speaker, as one verifier knows them."""

    state: State
    as_impostor: dict[str, np.ndarray] = field(default_factory=dict)
    """What their enrolment's clips scored against earlier enrolments, by those enrolments' ids."""
    stand_ins: StandIns | None = None
    """What their own threshold comes from. Earlier releases stored none."""


@dataclass(frozen=True, eq=False)
class Verifier:
    scorer: Scorer
    held_out: HeldOut | None
    acoustics: Acoustics | None
    cohort: Sequence[State] = ()
    """Local speakers, against whose scores for the same clip each score is measured (T-norm)."""
    calibrated: bool = False
    """Whether its trials are of the place where it is used."""

    def scores(self, recordings: Sequence[Example], states: Sequence[State]) -> np.ndarray:
        """[recordings, states]."""
        scores = self.scorer.score(recordings, [*states, *self.cohort])
        own, cohort = np.split(scores, [len(states)], axis=1)
        return np.array([*map(against_cohort, own, cohort)]) if self.cohort else own

    def voice(self, recordings: Sequence[Example], earlier: Mapping[str, State]) -> Voice:
        """Learn one speaker, and try their clips on themselves and on those who enrolled before."""
        (state,) = self.scorer.embed({recordings[0].speaker: recordings}).values()
        own, ids = thinned(recordings, _MOST_CLIPS_AS_IMPOSTOR), list(earlier)[-_MOST_IMPERSONATED:]
        scores = self.scores(own, [earlier[each] for each in ids]).T if ids else np.empty(0)
        return Voice(state, dict(zip(ids, scores, strict=True)), self.stand_ins(recordings))

    def stand_ins(self, recordings: Sequence[Example]) -> StandIns:
        """Of one speaker's enrolment."""
        folds, found = folds_of(recordings, self.scorer), []
        states = self.scorer.embed({str(number): x.enrol for number, x in enumerate(folds)})
        for number, fold in enumerate(folds):
            scores = self.scores([*itertools.chain(*fold.tried)], [states[str(number)]])[:, 0]
            found.append(np.split(scores, np.cumsum([*map(len, fold.tried)])[:-1]))
        own, voices, microphones = map(np.concatenate, zip(*found, strict=True))
        return StandIns(own, voices, microphones, len(folds))
