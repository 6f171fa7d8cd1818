"""Keeping a few examples of each trained word, so that new words can be enrolled beside them."""

from collections.abc import Sequence
from typing import Any

from sorilab.data import Clip
from sorilab.data.clips import grouped
from sorilab.none_of_these import is_none
from sorilab.ordering import thinned
from sorilab.runs.system import System
from sorilab.runtime.templates import Templates

_EXAMPLES_OF_A_WORD, _CLIPS_MEASURED = 6, 300


def trained_templates(system: System, train: Sequence[Clip]) -> Templates | None:
    """None for a model that cannot enrol words."""
    model, goal = system.model, system.task.goal
    clips = [
        x for x in train if x.example.text and not (x.example.original or is_none(x.example.text))
    ]
    if not goal.transcribes or goal.spots or model.decodes_sentences or not clips:
        return None
    if model.word_frames(clips[0]) is None:
        return None

    def frames(some: Sequence[Clip], most: int) -> list[Any]:
        return [model.word_frames(each) for each in thinned(some, most)]

    words = {x: frames(own, _EXAMPLES_OF_A_WORD) for x, own in grouped(clips, goal.label).items()}
    return Templates.of(words, frames(clips, _CLIPS_MEASURED))
