"""A way of scoring claims, with the held-out trials and the audio that its thresholds are for."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sorilab.data import Clip
from sorilab.data.clips import make_clips
from sorilab.models.model import REJECTED
from sorilab.ordering import thinned
from sorilab.results.operating_points import HeldOut
from sorilab.runs.fitting import later_fitter
from sorilab.runs.steps import enrol
from sorilab.runs.system import System
from sorilab.runs.verification.acoustics import Acoustics
from sorilab.runs.verification.stand_ins import StandIns, folds_of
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
    system: System
    held_out: HeldOut | None
    acoustics: Acoustics | None
    cohort: Sequence[State] = ()
    """Local speakers, against whose scores for the same clip each score is measured (T-norm)."""
    other_rate: bool = False
    """Whether its front-end differs from the trained one, whose clips it is given."""
    calibrated: bool = False
    """Whether its trials are of the place where it is used."""

    def scores(self, clips: Sequence[Clip], states: Sequence[State]) -> np.ndarray:
        """[clips, states]."""
        classes = {str(number): each for number, each in enumerate([*states, *self.cohort])}
        heard = self.system.compensation.prepared(self._own(clips))
        scores = self.system.model.with_classes(classes).score(heard)
        own, cohort = np.split(scores, [len(states)], axis=1)
        return against_cohort(own, cohort) if self.cohort else own

    def states(self, clips: Sequence[Clip]) -> dict[str, State]:
        """Learn each of the clips' speakers."""
        fitter = later_fitter(self.system.config)
        return enrol(self.system, fitter, self._own(clips)).system.model.enrolled

    def voice(self, clips: Sequence[Clip], earlier: Mapping[str, State]) -> Voice:
        """Learn one speaker, and try their clips on themselves and on those who enrolled before."""
        (state,) = self.states(clips).values()
        own = thinned([x for x in clips if not x.example.original], _MOST_CLIPS_AS_IMPOSTOR)
        ids = list(earlier)[-_MOST_IMPERSONATED:]
        scores = self.scores(own, [earlier[each] for each in ids]).T if ids else np.empty(0)
        return Voice(state, dict(zip(ids, scores, strict=True)), self.stand_ins(clips))

    def stand_ins(self, clips: Sequence[Clip]) -> StandIns:
        """Of one speaker's enrolment."""
        folds, found = folds_of(self._own(clips), self.system), []
        plain = replace(self, other_rate=False)
        states = plain.states([clip for fold in folds for clip in fold.enrol])
        for fold in folds:
            state = states[fold.enrol[0].example.speaker]
            scores = plain.scores([*itertools.chain(*fold.tried)], [state])[:, 0]
            found.append(np.split(scores, np.cumsum([*map(len, fold.tried)])[:-1]))
        own, voices, microphones = map(np.concatenate, zip(*found, strict=True))
        return StandIns(own, voices, microphones, len(folds))

    def _own(self, clips: Sequence[Clip]) -> Sequence[Clip]:
        if not self.other_rate:
            return clips
        examples, system = [clip.example for clip in clips], self.system
        return make_clips(examples, system.frontend, system.config.audio.channel)


def against_cohort(scores: np.ndarray, cohort: np.ndarray) -> np.ndarray:
    """In deviations above each row's mean in `cohort`. A refused trial stays refused."""
    mean, deviation = mean_and_deviation(cohort)
    return np.where(scores <= REJECTED, REJECTED, (scores - mean) / (deviation + 1e-9))


def mean_and_deviation(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each row, [rows, 1]. A refusal counts as the row's lowest real score."""
    lowest = np.where(scores > REJECTED, scores, scores.max(axis=1, keepdims=True)).min(axis=1)
    scores = np.maximum(scores, lowest[:, None])
    return scores.mean(axis=1, keepdims=True), scores.std(axis=1, ddof=1, keepdims=True)
