"""`model=network_student`: a student of any net, under any run."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat
from scipy.special import softmax

from sorilab.augmentation import Augmenter
from sorilab.configuration.shipped import with_files_found
from sorilab.corpora import Utterance
from sorilab.data import Clip, Example
from sorilab.data.batches import Target
from sorilab.data.clips import grouped, make_clips
from sorilab.data.unlabelled import in_pieces, unlabelled_recordings
from sorilab.models.fusion.member import Member
from sorilab.models.fusion.weights import Weights
from sorilab.models.model import Context
from sorilab.models.network.crops import Crops, Item, by_original
from sorilab.models.network.model import Network, NetworkState
from sorilab.models.network.paired_student import Moment, Student
from sorilab.models.stage import Stage
from sorilab.results.settings import flat_settings
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.ordering import thinned
from sorilab.runtime.state import State, from_state
from sorilab.runtime.terminal import log, progress
from sorilab.runtime.threads import chunked
from sorilab.stored.checkpoint import Checkpoint

# Few enough that an encoder's frames of them fit in memory.
_CLIPS_AT_ONCE, _MOST_ENROLLED = 1024, 10
_MOST_UNLABELLED = 4
"""Pieces, for each training clip."""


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
        truths = np.array([self._goal.label(clip.example) for clip in clips])[:, None] == classes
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


@dataclass(eq=False, kw_only=True, repr=False)
class NetworkStudent(Student, Network):
    """`model=network_student`: a network that learns from a teacher.

    A teacher of the student's own net and front-end is followed as in the paper.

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
        self._more += [clip for clip in clips if not label(clip.example)]
        self._answering = Teacher(self._teacher_run, self.run_context)
        yield from self._answering.meet([clip for clip in clips if label(clip.example)])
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
        return [*taught, *(recording.audio.digest for recording in self._recordings)]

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
        context, originals = self.run_context, [clip for clip in clips if not clip.example.original]
        frames = np.median([original.length for original in originals])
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
