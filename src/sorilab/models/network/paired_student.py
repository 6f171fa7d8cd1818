"""Teacher and student (Jung et al., 2018): hearing far speech as a teacher hears near speech."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from sorilab.data import Clip
from sorilab.data.batches import Target
from sorilab.frontends.placeholders import Samples
from sorilab.models.network.crops import Crops
from sorilab.models.network.neural_model import NeuralModel
from sorilab.models.network.training import Distillation
from sorilab.models.stage import Stage
from sorilab.results.run_folder import one_run
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log
from sorilab.stored.checkpoint import Checkpoint

Moment = tuple[Clip, Clip]
"""What the student hears, and what its teacher hears meanwhile."""


@dataclass(eq=False, kw_only=True, repr=False)
class Student(NeuralModel):
    """The paper's three switches are `teacher_hears_far`, `starts_as_teacher` and `hears_near`.

    Without a `teacher` run, one is trained first. The student has its teacher's shape.
    """

    teacher: str | None = None
    teacher_hears_far: bool = True
    starts_as_teacher: bool = True
    hears_near: bool = True
    student_epochs: PositiveInt = 8
    student_learning_rate: PositiveFloat = 0.002
    embedding_matching: NonNegativeFloat = 0

    learns_unlabelled: ClassVar[bool] = True

    def refuse_teacher(self, teacher: Checkpoint) -> None:
        """Refuse a run of another kind of net."""
        raise NotImplementedError

    def adopt(
        self, teacher: Checkpoint, clips: Sequence[Clip], held_out: Sequence[Clip]
    ) -> Mapping[Clip, Target]:
        """Put its shape and weights in `learnt`. Returns any targets of the held-out clips."""
        raise NotImplementedError

    def paired_crops(self, moments: Sequence[Moment]) -> Crops:
        raise NotImplementedError

    @property
    def gives_posteriors(self) -> bool:
        """Otherwise the net gives only embeddings, and the student matches those."""
        return True

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        if self.teacher:
            targets = self.adopt(self._teacher_checkpoint, clips, held_out)
        else:
            targets = yield from self.train_on_labels(
                "teacher", clips, held_out, self.teacher_hears_far
            )
            self.keep_network()
        with self.seeded("weights", True):
            self.network = (
                self.restored_network() if self.starts_as_teacher else self.build_network()
            )
        crops = self.paired_crops(self._moments(clips))
        schedule = replace(
            self.schedule(crops),
            epochs=self.student_epochs,
            learning_rate=self.student_learning_rate,
        )
        stage = Distillation(
            self.network,
            crops,
            self.validation(crops, held_out, targets),
            schedule,
            teacher=self.restored_network(),
            matching=self.embedding_matching,
            posteriors=self.gives_posteriors,
        )
        yield stage
        self.costs["updates"] += stage.updates
        self.finish(clips)

    def logged_metrics(self) -> tuple[str, ...] | None:
        if super().logged_metrics() is None:
            return None
        stages = ("teacher", "student")[bool(self.teacher) :]
        return tuple(f"{stage}/{name}" for stage in stages for name in Distillation.metrics)

    def heard_before(self) -> list[str]:
        return self._teacher_checkpoint.heard if self.teacher else []

    def _moments(self, clips: Sequence[Clip]) -> list[Moment]:
        by_name = {clip.example.name: clip for clip in clips}
        pairs = [
            (clip, by_name[clip.example.near.name])
            for clip in clips
            if clip.example.near and clip.example.near.name in by_name
        ]
        if not pairs:
            log.warning(
                "This data has no near and far pairs, so the student hears what the teacher does."
            )
            return [(clip, clip) for clip in clips]
        nears = [(near, near) for far, near in pairs if not far.example.original]
        return pairs * self.hears_far + nears * (self.hears_near or not self.hears_far)

    @functools.cached_property
    def _teacher_run(self) -> Checkpoint:
        return Checkpoint.load(one_run(Path(self.teacher or "")).path)

    @functools.cached_property
    def _teacher_checkpoint(self) -> Checkpoint:
        """Of a teacher whose shape the student can take."""
        self.refuse_teacher(checkpoint := self._teacher_run)
        theirs = checkpoint.config["frontend"] | {"sample_rate": checkpoint.frontend["sample_rate"]}
        ours = self.run_context.frontend
        ours = ours.remaining_analysis() if isinstance(ours, Samples) else ours
        if theirs["_target_"].rpartition(".")[2] != type(ours).__name__:
            raise UserError(
                "The student must hear as its teacher does; set "
                f"frontend={checkpoint.config['choices']['frontend']}."
            )
        unlike = [
            f"frontend.{key}={value}"
            for key, value in theirs.items()
            if getattr(self.run_context.frontend if key == "trim" else ours, key, value) != value
        ]
        if unlike:
            raise UserError(f"The student must hear as its teacher does; set {' '.join(unlike)}.")
        return checkpoint
