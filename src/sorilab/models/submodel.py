"""The one way in which a model holds another."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from lightning import Callback

from sorilab.data import Clip
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.model import Classes, Keep, Model, exported
from sorilab.models.stage import Stage
from sorilab.runtime.decoding.decoders import Decoder
from sorilab.runtime.rejection import REJECTED
from sorilab.runtime.state import State
from sorilab.sound.torch_frames import constant

Enrolled = Mapping[str, State]


@dataclass
class Submodel:
    """Each of the outer model's classes keeps what this one knows of it under `key`."""

    model: Model
    key: str
    stage_name: str
    """A template, which tells its stages from the outer model's."""
    callbacks: Sequence[Callable[[], Callback]] | None = None
    """With a list of its own, it runs its stages itself. Otherwise the outer model does."""

    def within(self, outer: Model, learnt: State | None = None) -> Self:
        """On the outer model's front-end, and restored if it has `learnt`."""
        self.model.bind(outer.run_context)
        if learnt:
            self.model.restore(learnt)
        return self

    def own(self, clips: Sequence[Clip]) -> Sequence[Clip]:
        """The outer model's clips, as this one is to hear them."""
        return clips

    def learn(
        self, clips: Sequence[Clip], held_out: Sequence[Clip]
    ) -> Generator[Stage, None, State]:
        yield from self.handed_on(self.model.learn(clips, held_out), self.model)
        return self.model.shared_state()

    def enrol(self, classes: Classes, into: dict[str, State]) -> Iterator[Stage]:
        model = self.model.with_classes({})
        yield from self.handed_on(model.enrol(classes), model)
        for name, state in model.enrolled.items():
            into.setdefault(name, {})[self.key] = state

    def with_classes(self, enrolled: Enrolled) -> Model:
        own = {name: states[self.key] for name, states in enrolled.items() if self.key in states}
        return self.model.with_classes(own)

    def score(self, enrolled: Enrolled, clips: Sequence[Clip]) -> np.ndarray:
        """[clips, the outer model's classes]. It refuses any that it does not know."""
        model = self.with_classes(enrolled)
        scores = np.pad(
            model.score(self.own(clips)).astype(float), [(0, 0), (0, 1)], constant_values=REJECTED
        )
        return scores[:, _columns(enrolled, model)]

    def torch_score(self, enrolled: Enrolled, clip: TorchClip) -> torch.Tensor:
        with exported(model := self.with_classes(enrolled), f"its member {self.key}"):
            scores = model.torch_score(clip.through(model.run_context.frontend))
        return torch.nn.functional.pad(scores, (0, 1), value=REJECTED)[
            constant(_columns(enrolled, model))
        ]

    def torch_decoder(self, enrolled: Enrolled, clip: TorchClip, keep: Keep) -> Decoder:
        with exported(model := self.with_classes(enrolled), f"its member {self.key}"):
            return model.torch_decoder(clip.through(model.run_context.frontend), keep)

    def handed_on(self, stages: Iterable[Stage], model: Model) -> Iterator[Stage]:
        for stage in stages:
            stage.name = self.stage_name.format(stage.name)
            if self.callbacks is not None:
                stage.owner = model, self.callbacks
            yield stage


def _columns(enrolled: Enrolled, model: Model) -> list[int]:
    """Where each class is among the model's; one that it lacks, just past them."""
    known = {name: index for index, name in enumerate(model.enrolled)}
    return [known.get(name, len(known)) for name in enrolled]
