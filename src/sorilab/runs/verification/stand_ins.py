"""An enrolment's own threshold, from its own recordings.

The impostors to fear share the user's microphone and words, and a lone user has no recordings of
them. So the user's recordings stand in: played faster and slower they are other voices, and through
simulated microphones they show how much of a score is owed to the real one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sorilab.augmentation.microphones import MICROPHONES, through_microphone
from sorilab.data import Clip, Example
from sorilab.data.clips import make_clips
from sorilab.data.conditions import Speed
from sorilab.data.surroundings import pieces, speech_in
from sorilab.ordering import thinned
from sorilab.results.operating_points import HeldOut
from sorilab.runs.system import System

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

    enrol: list[Clip]
    tried: tuple[list[Clip], list[Clip], list[Clip]]


def folds_of(clips: Sequence[Clip], system: System) -> list[Fold]:
    """Of one speaker's enrolment. A few long recordings are cut into pieces first."""
    whole = [clip.example for clip in clips if not clip.example.original]
    parts = [x for each in whole for x in pieces(each, math.ceil(_FOLDS / len(whole)))]
    if len(parts) > len(whole):
        spoken = zip(parts, speech_in(parts, system.config.audio.channel), strict=True)
        parts = [each for each, speech in spoken if speech] or whole
        clips = _usable(system.augmenter.for_enrolment(parts, system.task.goal), system) or clips
    own = {clip.example.name: clip for clip in clips if not clip.example.original}
    tried = list(thinned(list(own), _MOST_TRIED))
    folds = []
    for number in range(min(len(tried), _FOLDS)):
        names = tried[number::_FOLDS]
        rest = [x for x in clips if (x.example.original or x.example).name not in names]
        held = [own[name] for name in names]
        voices = [x.example.with_effect(Speed(speed)) for x in held for speed in _SPEEDS]
        moved = [through_microphone(x.example, n) for x in held for n in range(len(MICROPHONES))]
        enrol = [
            Clip(replace(x.example, speaker=str(number)), x.frames, x.analysis)
            for x in rest or clips
        ]
        scored = held, _usable(voices, system) or held, _usable(moved, system) or held
        folds.append(Fold(enrol, scored))
    return folds


def _usable(examples: Sequence[Example], system: System) -> list[Clip]:
    clips = make_clips(examples, system.frontend, system.config.audio.channel)
    return [clip for clip in clips if clip.length >= system.model.shortest_clip()]
