"""A finished run of any model, which answers a student's clips through its own front-end."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from sorilab.augmentation import Augmenter
from sorilab.checkpoint import Checkpoint
from sorilab.configuration import with_files_found
from sorilab.data import Clip
from sorilab.data.clips import grouped
from sorilab.errors import refuse_if_any
from sorilab.models.fusion.member import Member
from sorilab.models.fusion.weights import Weights
from sorilab.models.model import Context
from sorilab.models.stage import Stage
from sorilab.ordering import thinned
from sorilab.state import State
from sorilab.terminal import progress
from sorilab.threads import chunked

# Few enough that an encoder's frames of them fit in memory.
_CLIPS_AT_ONCE, _MOST_ENROLLED = 1024, 10


class Teacher:
    def __init__(self, run: Checkpoint, context: Context) -> None:
        config = with_files_found(run.config, run.config, run.folder)
        self._member, self._goal = Member("teacher", config, context.goal), context.goal
        self._member.frontend.restore(run.frontend)
        self._member.bind(replace(context, augmenter=Augmenter(), lexicon={}))
        self._member.model.restore(run.shared)
        self._words = run.vocabulary
        own = {} if context.goal.enrols else next(iter(run.enrolments.values()))
        self._classes: dict[str, State] = {name: {"teacher": x} for name, x in own.items()}

    def meet(self, labelled: Sequence[Clip]) -> Iterator[Stage]:
        """It enrols the student's speakers. Words it must know already."""
        if self._goal.enrols:
            classes = grouped(labelled, self._goal.label)
            few = {name: [*thinned(own, _MOST_ENROLLED)] for name, own in classes.items()}
            yield from self._member.enrol(few, self._classes)
        else:
            words = self._goal.transcribes
            said = {
                x
                for clip in labelled
                for x in (clip.example.words if words else [self._goal.label(clip.example)])
            }
            refuse_if_any(sorted(said - {*self._words, *self._classes}), "The teacher never learnt")

    def posteriors(
        self, clips: Sequence[Clip], classes: Sequence[str], temperature: float
    ) -> np.ndarray:
        """[clips, classes]. Its scores are brought to log posteriors on the labelled clips."""
        known = {name: self._classes.get(name, {}) for name in classes}
        scores = self._answers(clips, lambda some: self._member.score(known, some))
        truths = np.array([self._goal.label(x.example) for x in clips])[:, None] == classes
        labelled = truths.any(axis=1)
        scale = Weights.for_words(scores[None, labelled], truths[labelled], trusted=False)
        return softmax(scale.levelled(scores[None])[0] / temperature, axis=1).astype(np.float32)

    def texts(self, clips: Sequence[Clip]) -> list[str]:
        model = self._member.with_classes(self._classes)
        return self._answers(clips, lambda some: model.transcribe(self._member.own(some))).tolist()

    def _answers(
        self, clips: Sequence[Clip], answer: Callable[[Sequence[Clip]], Any]
    ) -> np.ndarray:
        found = []
        with progress("Asking the teacher", len(clips)) as advance:
            for some in chunked(clips, _CLIPS_AT_ONCE):
                found.extend(answer(some))
                advance(len(some))
        return np.array(found)
