"""What a network is asked for: one class for each clip, or by CTC its words in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import torch

from sorilab.data import Clip, Example, Goal
from sorilab.data.batches import Target
from sorilab.errors import UserError, refuse_if_any
from sorilab.models.network.heads import (
    ClassHead,
    CtcHead,
    HeadedNet,
    Output,
    Pooling,
    best_paths,
    ctc_losses,
)
from sorilab.models.network.neural_model import require_two_classes
from sorilab.models.network.probing import NetShape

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
    cosine: bool = False

    blanks: ClassVar[int] = 0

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

    def new_head(self, shape: NetShape, embedding: int | None) -> ClassHead | CtcHead:
        pooling: Pooling = "mean_std" if shape.frames_per_step else "mean"
        return ClassHead(shape.width, pooling, embedding, self.size, self.cosine)

    def scores(
        self, network: HeadedNet, outputs: Sequence[Output], names: Sequence[str]
    ) -> torch.Tensor:
        """[outputs, names]: log posteriors."""
        logits = network.head.logits(torch.cat([each.scores for each in outputs]))
        return logits.log_softmax(1)[:, torch.tensor([*map(self.classes.index, names)])]


class CtcTargets(ClassTargets):
    blanks: ClassVar[int] = 1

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

    def new_head(self, shape: NetShape, embedding: int | None) -> CtcHead:
        return CtcHead(shape.width, self.size)

    def scores(
        self, network: HeadedNet, outputs: Sequence[Output], names: Sequence[str]
    ) -> torch.Tensor:
        words = torch.tensor([*map(self.classes.index, names)])[:, None] + 1
        repeated = (Output(*(x.expand(len(words), *x.shape[1:]) for x in each)) for each in outputs)
        return torch.stack([-ctc_losses(each, words).losses for each in repeated])

    def transcript(self, output: Output) -> str:
        return " ".join(self.classes[number - 1] for number in best_paths(output)[0])

    def confidence(self, output: Output) -> float:
        """The log posterior of the transcript."""
        return -float(ctc_losses(output, torch.tensor(best_paths(output), dtype=torch.long)).losses)
