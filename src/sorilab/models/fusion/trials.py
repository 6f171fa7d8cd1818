"""The trials that a fusion's weights are learnt on, beyond those of validation."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sorilab.data import Example, Goal
from sorilab.runtime.audio.effects import ColouredNoise, Filter, Speed
from sorilab.runtime.audio.pauses import pieces
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct, thinned

# Each one's gains in dB from low to high, its signal-to-noise ratio, and its noise's slope.
MICROPHONES = (
    ((-10, -4, 3, 8, 2, -6, -9), 20, 1.0),
    ((7, 3, -5, -8, 0, 6, 2), 30, 0.0),
    ((-3, 8, 4, -2, -9, -3, 8), 25, 2.0),
)
_MOST_CLASSES, _MOST_CLIPS = 30, 12
_SPEEDS = (0.88, 1.13)


def through_microphone(example: Example, number: int) -> Example:
    """Numbers past the last microphone start again, with other noise."""
    gains, snr_db, slope = MICROPHONES[number % len(MICROPHONES)]
    noise = ColouredNoise(snr_db, slope, seed=number)
    return replace(example, effects=(*example.effects, noise, Filter(gains, False)), near=None)


class Trials(NamedTuple):
    """Each tested example is scored against the class of each that enrols."""

    enrol: list[Example]
    test: list[Example]


def stand_in_trials(train: Sequence[Example], goal: Goal) -> Trials:
    """From training clips, where none were held out.

    Speakers are played at another speed. The members measure each score against the training
    voices, so those voices themselves would score as no user does.
    """
    classes = _by_class(train, goal)
    if goal.enrols:
        classes = [own if len(own) > 1 else pieces(own[0], 2) for own in classes]
        classes = [
            [each.with_effect(Speed(_SPEEDS[number % 2])) for each in own]
            for number, own in enumerate(classes)
        ]
    if len(classes := [own for own in classes if len(own) > 1][:_MOST_CLASSES]) < 2:
        raise UserError(
            "A fusion needs validation data, or two training classes with two clips each, to "
            "bring its members' scores to one scale."
        )
    return Trials(*([x for own in classes for x in own[n::2][:_MOST_CLIPS]] for n in (0, 1)))


def on_other_channels(trials: Trials, goal: Goal) -> Trials:
    """Some of the trials, through a few simulated microphones.

    A speaker then mostly has another microphone than they enrolled on, and some impostors have
    that one. Validation seldom shows either, which flatters a member that knows the microphone.
    """
    tested = {own[0].speaker: own for own in _by_class(trials.test, goal)}
    enrolled = [own for own in _by_class(trials.enrol, goal) if own[0].speaker in tested]
    changed = Trials([], [])
    for number, own in enumerate(enrolled[:_MOST_CLASSES]):
        changed.enrol.extend(through_microphone(each, number) for each in thinned(own, _MOST_CLIPS))
        later = thinned(tested[own[0].speaker], _MOST_CLIPS)
        changed.test.extend(through_microphone(x, n) for n, x in enumerate(later, number + 1))
    return changed


def _by_class(examples: Sequence[Example], goal: Goal) -> list[list[Example]]:
    found = defaultdict(list)
    for example in examples:
        if goal.label(example) and not example.original:
            found[goal.label(example)].append(example)
    return [found[name] for name in distinct(found)]
