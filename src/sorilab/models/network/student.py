"""`model=network_student`: a student of any net, under any run."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat

from sorilab.checkpoint import Checkpoint
from sorilab.corpora import Utterance
from sorilab.data import Clip, Example
from sorilab.data.batches import Target
from sorilab.data.clips import make_clips
from sorilab.data.unlabelled import in_pieces, unlabelled_recordings
from sorilab.errors import UserError, refuse_if_any
from sorilab.models.network.crops import Crops, Item, by_original
from sorilab.models.network.model import Network, NetworkState
from sorilab.models.network.paired_student import Moment, Student
from sorilab.models.network.teacher import Teacher
from sorilab.models.stage import Stage
from sorilab.results.settings import flat_settings
from sorilab.state import from_state
from sorilab.terminal import log

_MOST_UNLABELLED = 4
"""Pieces, for each training clip."""


@dataclass(eq=False, kw_only=True, repr=False)
class NetworkStudent(Student, Network):
    """A teacher of the student's own net and front-end is followed as in the paper.

    From any other, it learns posteriors (Hinton et al., 2015), or for connected words transcripts.
    """

    unlabelled: str | None = None
    teacher_share: Annotated[float, Field(ge=0, le=1)] = 0.5
    temperature: PositiveFloat = 1

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        self._more = self._unlabelled_clips(clips)
        if not self._unlike_teacher:
            yield from super().learn(clips, held_out)
            return
        if self._trains_itself or self.embedding_matching:
            raise UserError(
                "A module that trains itself, and model.embedding_matching, need a teacher like "
                f"the student. {self._unlike_teacher}"
            )
        log.info("The teacher is of another kind, so the student starts afresh.")
        label = self.run_context.goal.label
        self._more += [each for each in clips if not label(each.example)]
        self._answering = Teacher(self._teacher_run, self.run_context)
        yield from self._answering.meet([each for each in clips if label(each.example)])
        yield from self.train_on_labels("student", clips, held_out, self.hears_far)
        self.finish(clips)
        del self._answering

    def lessons(self, targets: Mapping[Clip, Target]) -> Iterable[tuple[Clip, Any]]:
        if not self._unlike_teacher:
            return targets.items()
        clips, classes = [*targets, *self._more], self.learnt.classes
        if self.learnt.head == "ctc":
            if not self._more:
                raise UserError(
                    "For connected words, a teacher of another kind only transcribes: "
                    "give it model.unlabelled."
                )
            numbers = {word: number for number, word in enumerate(classes, 1)}
            heard = (x.split() for x in self._answering.texts(self._more))
            found = (tuple(numbers.get(word, 0) for word in words) for words in heard)
            more = [(x, y) for x, y in zip(self._more, found, strict=True) if y and all(y)]
            log.info("The teacher found known words in %d of %d clips.", len(more), len(self._more))
            return [*targets.items(), *more]
        wanted = self._answering.posteriors(clips, classes, self.temperature)
        wanted[: len(targets)] *= self.teacher_share
        wanted[np.arange(len(targets)), np.array([*targets.values()])] += 1 - self.teacher_share
        return zip(clips, wanted, strict=True)

    def heard_before(self) -> list[str]:
        taught = self._teacher_run.heard if self._unlike_teacher else super().heard_before()
        return [*taught, *(each.audio.digest for each in self._recordings)]

    @functools.cached_property
    def _unlike_teacher(self) -> str:
        """Why it cannot take its teacher's shape; empty if it can."""
        if not self.teacher:
            return ""
        task = self._teacher_run.config["choices"]["task"]
        if task == "spotting" or self.run_context.goal.spots:
            raise UserError("A spotter is no teacher, and has none; see model=tcresnet_spotter.")
        if (task == "recognition") != (self.run_context.goal.transcribes):
            raise UserError(f"The student must learn what its teacher did; set task={task}.")
        try:
            _ = self._teacher_checkpoint
        except UserError as error:
            return str(error)
        return ""

    @functools.cached_property
    def _recordings(self) -> list[Utterance]:
        return unlabelled_recordings(self.unlabelled, "model.unlabelled") if self.unlabelled else []

    def _unlabelled_clips(self, clips: Sequence[Clip]) -> list[Clip]:
        """Like the training clips in length, and augmented as they are."""
        context, originals = self.run_context, [x for x in clips if not x.example.original]
        frames = np.median([each.length for each in originals])
        seconds = float(frames * context.frontend.hop / context.frontend.rate)
        pieces = in_pieces(self._recordings, seconds, _MOST_UNLABELLED * len(originals))
        examples = context.augmenter.for_training([*map(Example.of, pieces)])
        made = make_clips(examples, context.frontend, context.channel) if examples else []
        return [each for each in made if each.length >= frames / 4]

    def _moments(self, clips: Sequence[Clip]) -> list[Moment]:
        return [*super()._moments(clips), *((each, each) for each in self._more)]

    def refuse_teacher(self, teacher: Checkpoint) -> None:
        theirs = teacher.config["model"]
        if "head" not in teacher.shared or "encoder" in theirs:
            raise UserError(f"model.teacher={self.teacher} is not a run of model=network.")
        ours = {"net": self.net, "embedding": self.embedding, "torch_frontend": self.torch_frontend}
        wanted, own = (
            flat_settings({"choices": {}, "model": {key: each.get(key, False) for key in ours}})
            for each in (theirs, ours)
        )
        # A setting that only one of them names may be the net's own default, and so is let pass.
        if unlike := [f"{key}={x}" for key, x in wanted.items() if own.get(key, x) != x]:
            raise UserError(f"The student must have its teacher's net; set {' '.join(unlike)}.")

    def adopt(
        self, teacher: Checkpoint, clips: Sequence[Clip], held_out: Sequence[Clip]
    ) -> Mapping[Clip, Target]:
        self.learnt = from_state(NetworkState, teacher.shared)
        self.learnt.whitening = self.learnt.spreading = self.learnt.cohort = None
        if not self.run_context.goal.enrols:
            said = {name for clip in clips for name in self._targets.labels_of(clip.example)}
            refuse_if_any(sorted(said - {"", *self.learnt.classes}), "The teacher never learnt")
        return self._targets.of(held_out)

    def paired_crops(self, moments: Sequence[Moment]) -> Crops:
        return self.crops(by_original((x, Item(x.rows, 0, y.rows)) for x, y in moments))

    @property
    def gives_posteriors(self) -> bool:
        return self.has_head
