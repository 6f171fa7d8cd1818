"""What a network is asked for: one class for each clip, or by CTC its words in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import torch

from sorilab.data import Clip, Example, Goal
from sorilab.data.batches import Target
from sorilab.models.network.heads import (
    NetShape,
)
from sorilab.models.network.neural_model import ByCtc, ByHead, require_two_classes
from sorilab.runtime.errors import UserError, refuse_if_any

Head = Literal["classifier", "margin", "ctc"]


def chosen_head(asked: Head | Literal["auto"], goal: Goal, train: Sequence[Example]) -> Head:
    if asked == "ctc" and not goal.transcribes:
        raise UserError("model.head=ctc decodes words, so it needs task=recognition.")
    if asked != "auto":
        return asked
    if goal.transcribes and any(len(each.words) > 1 for each in train):
        return "ctc"
    return "margin" if goal.enrols else "classifier"


@dataclass(frozen=True)
class ClassTargets:
    goal: Goal
    classes: Sequence[str]

    blanks: ClassVar[int] = 0
    scoring: ClassVar[type[ByHead]] = ByHead

    @property
    def size(self) -> int:
        return len(self.classes) + self.blanks

    def labels_of(self, example: Example) -> Sequence[str]:
        return [self.goal.label(example)]

    def of(self, clips: Sequence[Clip]) -> dict[Clip, Target]:
        """Of the clips whose labels are all among the classes."""
        numbers = {name: index for index, name in enumerate(self.classes, self.blanks)}
        found = ((x, [numbers.get(name, -1) for name in self.labels_of(x.example)]) for x in clips)
        return {x: tuple(own) if self.blanks else own[0] for x, own in found if -1 not in own}

    def refuse_unlearnable(self, targets: Mapping[Clip, Target], shape: NetShape, net: str) -> None:
        require_two_classes(self.classes)


class CtcTargets(ClassTargets):
    blanks: ClassVar[int] = 1
    scoring: ClassVar[type[ByHead]] = ByCtc

    def labels_of(self, example: Example) -> Sequence[str]:
        return example.words

    def refuse_unlearnable(self, targets: Mapping[Clip, Target], shape: NetShape, net: str) -> None:
        """CTC needs a step for each word, and a blank one between two that are the same."""
        if (stride := shape.frames_per_step) is None:
            raise UserError(f"Connected words need [batch, time, width], but {net} pools time.")
        refuse_if_any(
            [
                clip.example.name
                for clip, words in targets.items()
                if not clip.example.original
                and shape.steps_of(torch.tensor(clip.length))
                < np.size(words) + np.sum(np.diff(words) == 0)
            ],
            f"At one step in {stride:.3g} frames, {net} leaves too few for the words of",
            "Use a net with less stride.",
        )
