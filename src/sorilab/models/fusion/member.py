"""One model of a fusion, with its own front-end, callbacks and augmentation."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from lightning import Callback

from sorilab.augmentation import Augmenter
from sorilab.configuration.building import build, factory
from sorilab.data import Clip, Example, Goal
from sorilab.data.clips import make_clips, refinished
from sorilab.models.model import Classes, Context, Model
from sorilab.models.preparation import (
    fit_frontend,
    long_enough,
    refuse_callback,
    refuse_frontend,
    refuse_masks,
)
from sorilab.models.stage import Stage
from sorilab.models.submodel import Submodel
from sorilab.runtime.state import State
from sorilab.runtime.terminal import log


class Member(Submodel):
    def __init__(self, name: str, config: Mapping[str, Any], goal: Goal) -> None:
        key, called = f"model.configs.{name}", f"The member {name}"
        model, nodes = build(f"{key}.model", config["model"], Model), config["callbacks"] or {}
        callbacks = {x: factory(f"{key}.callbacks.{x}", nodes[x], Callback) for x in nodes}
        super().__init__(model, name, f"{name} {{}}", list(callbacks.values()))
        self.goal, self.frontend = goal, model.make_frontend(config["frontend"], goal)
        self.augmenter = Augmenter.of(config.get("augment") or {}, 0)
        refuse_frontend(model, called, self.frontend, "that front-end")
        refuse_masks(model, called, self.augmenter)
        for choice, make in callbacks.items():
            refuse_callback(model, called, make(), choice)

    def bind(self, context: Context) -> None:
        """What the run itself augments with replaces the member's own."""
        self.frontend.adopt_rate(context.frontend.rate)
        if context.augmenter.effects or context.augmenter.masks:
            self.augmenter = Augmenter()
        else:
            self.augmenter = replace(self.augmenter, seed=context.augmenter.seed)
            context = replace(context, augmenter=self.augmenter)
        self.context = replace(context, frontend=self.frontend)
        self.model.bind(self.context)

    def own(self, clips: Sequence[Clip]) -> list[Clip]:
        return make_clips(examples_in(clips), self.frontend, self.context.channel)

    def learn(
        self, clips: Sequence[Clip], held_out: Sequence[Clip]
    ) -> Generator[Stage, None, State]:
        return (yield from super().learn(self.for_training(clips), self.own(held_out)))

    def for_training(self, clips: Sequence[Clip]) -> list[Clip]:
        """With its own copies, and through its front-end once that is fitted to them."""
        own = self._teachable(self.augmenter.for_training(examples_in(clips)))
        if fit_frontend(self.frontend, self.goal, own):
            own = [refinished(each, self.frontend) for each in own]
        return own

    def enrol(self, classes: Classes, into: dict[str, State]) -> Iterator[Stage]:
        own = {
            name: self._teachable(self.augmenter.for_enrolment(examples_in(clips), self.goal))
            for name, clips in classes.items()
        }
        yield from super().enrol({name: clips for name, clips in own.items() if clips}, into)

    def seconds(self, frames: int) -> float:
        """How long a clip must be to give so many frames."""
        window = self.frontend.width if self.frontend.frame_based else 1
        return ((frames - 1) * self.frontend.hop + window) / self.frontend.rate

    def _teachable(self, examples: Sequence[Example]) -> list[Clip]:
        clips = make_clips(examples, self.frontend, self.context.channel)
        usable, problems = long_enough(self.model, clips, lambda _: True)
        for problem in problems:
            log.warning("The member %s does not learn from %s", self.key, problem)
        return usable


def examples_in(clips: Sequence[Clip]) -> list[Example]:
    return [clip.example for clip in clips]
