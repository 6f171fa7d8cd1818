"""An enrolment's own threshold, from its own recordings.

The impostors to fear share the user's microphone and words, and a lone user has no recordings of
them. So the user's recordings stand in: played faster and slower they are other voices, and through
simulated microphones they show how much of a score is owed to the real one.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sorilab.corpora.example import Example
from sorilab.ordering import thinned
from sorilab.results.operating_points import HeldOut
from sorilab.runtime.microphones import MICROPHONES, through_microphone
from sorilab.runtime.protocol import Scorer
from sorilab.runtime.surroundings import pieces, speech_in
from sorilab.sound.effects import Speed

RATE = 1
"""The percentage of false accepts that the weights below were fitted for."""
_FOLDS, _MOST_TRIED, _SPEEDS = 5, 10, (0.84, 1.19)
# Of the speaker's score, the other voices', what the microphone adds, and the run's threshold.
_WEIGHTS = (0.17, 0.89, 1.05, 0.41)
# By the number of folds. Fewer leave a weaker model behind, and one alone leaves nothing out.
_FACTORS = {1: 0.7, 2: 1.3, 3: 1.15}
# On audio like the run's own, the model has learnt to look past most of the microphone.
_NOVELTIES, _SHARES = (0.4, 0.7), (0.6, 1.0)
# In steps from the impostors' median to the threshold. A lower score is a refusal.
_LOWEST_SCORE = -3


@dataclass(frozen=True)
class StandIns:
    """Scores of an enrolment's clips, each against a model that was learnt without it."""

    own: np.ndarray
    other_voices: np.ndarray
    other_microphones: np.ndarray
    folds: int

    def threshold(self, held_out: HeldOut, rate: float, novelty: float) -> float:
        """For `rate` percent of false accepts. `novelty` is as `Acoustics.novelty` gives it."""
        centre, usual = float(np.median(held_out.impostors)), held_out.threshold(RATE)
        own, voices, microphones = (
            float(np.maximum(each - centre, _LOWEST_SCORE * (usual - centre)).mean())
            for each in (self.own, self.other_voices, self.other_microphones)
        )
        height = float(np.dot(_WEIGHTS, (own, voices, own - microphones, usual - centre)))
        height *= _FACTORS.get(self.folds, 1) * float(np.interp(novelty, _NOVELTIES, _SHARES))
        return centre + height + held_out.threshold(rate) - usual


class Fold(NamedTuple):
    """What enrols, as a speaker of its own, and what is scored for each field of `StandIns`."""

    enrol: Sequence[Example]
    tried: tuple[list[Example], list[Example], list[Example]]


def folds_of(whole: Sequence[Example], scorer: Scorer) -> list[Fold]:
    """Of one speaker's enrolment. A few long recordings are cut into pieces first."""

    def usable(examples: Sequence[Example]) -> list[Example]:
        return [
            x for x, short in zip(examples, scorer.too_short(examples), strict=True) if not short
        ]

    parts = [x for each in whole for x in pieces(each, math.ceil(_FOLDS / len(whole)))]
    if len(parts) > len(whole):
        spoken = list(itertools.compress(parts, speech_in(parts, scorer.channel)))
        parts = usable(spoken) or list(whole)
    own = {each.name: each for each in parts}
    tried, folds = thinned(list(own), _MOST_TRIED), []
    for names in (tried[number::_FOLDS] for number in range(min(len(tried), _FOLDS))):
        held, rest = [own[name] for name in names], [x for x in parts if x.name not in names]
        voices = [x.with_effect(Speed(speed)) for x in held for speed in _SPEEDS]
        moved = [through_microphone(x, n) for x in held for n in range(len(MICROPHONES))]
        folds.append(Fold(rest or parts, (held, usable(voices) or held, usable(moved) or held)))
    return folds
