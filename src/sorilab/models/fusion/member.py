"""One model of a fusion, with its own front-end, callbacks and augmentation."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from lightning import Callback

from sorilab.augmentation import Augmenter
from sorilab.building import build, factory
from sorilab.data import Clip, Example, Goal
from sorilab.data.clips import make_clips
from sorilab.errors import UserError
from sorilab.models.model import Classes, Context, Model
from sorilab.models.selection import selected_columns
from sorilab.models.stage import Stage
from sorilab.state import State


class Member:
    def __init__(self, name: str, config: Mapping[str, Any], goal: Goal) -> None:
        self.name, self.goal, key = name, goal, f"model.configs.{name}"
        self.model = build(f"{key}.model", config["model"], Model)
        self.frontend = self.model.make_frontend(config["frontend"], goal)
        self.augmenter = Augmenter.of(config.get("augment") or {}, 0)
        nodes = (config["callbacks"] or {}).items()
        self.callbacks = [factory(f"{key}.callbacks.{x}", node, Callback) for x, node in nodes]
        if self.model.hears_frames not in (None, self.frontend.frame_based):
            raise UserError(f"The member {name} cannot use that front-end.")
        if any(each.required for each in self.augmenter.masks) and not self.model.takes_masks():
            raise UserError(f"The member {name} trains no network, so it cannot use masks.")
        for steers in (getattr(make(), "steers", None) for make in self.callbacks):
            if steers and not self.model.can_steer(steers):
                raise UserError(f"The member {name} cannot use a callback that steers {steers}.")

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

    def clips(self, examples: Iterable[Example]) -> list[Clip]:
        return make_clips(list(examples), self.frontend, self.context.channel)

    def learn(self, examples: Sequence[Example], held_out: Sequence[Example]) -> Iterator[Stage]:
        examples = self.augmenter.for_training(examples)
        if count := self.frontend.select:
            self.frontend.selected = selected_columns(self._teachable(examples), self.goal, count)
        stages = self.model.learn(self._teachable(examples), self.clips(held_out))
        yield from self._own(stages, self.model)

    def learn_background(self, examples: Sequence[Example]) -> Iterator[Stage]:
        yield from self._own(self.model.learn_background(self._teachable(examples)), self.model)

    def enrol(self, classes: Classes, into: dict[str, State]) -> Iterator[Stage]:
        model, copied = self.model.with_classes({}), self.augmenter.for_enrolment
        own = {
            name: self._teachable(copied([clip.example for clip in clips], self.goal))
            for name, clips in classes.items()
        }
        yield from self._own(model.enrol({name: x for name, x in own.items() if x}), model)
        for name, state in model.enrolled.items():
            into.setdefault(name, {})[self.name] = state

    def with_classes(self, enrolled: Mapping[str, State]) -> Model:
        """Its model, with its own part of each of the fusion's classes."""
        own = {name: states[self.name] for name, states in enrolled.items() if self.name in states}
        return self.model.with_classes(own)

    def seconds(self, frames: int) -> float:
        """How long a clip must be to give so many frames."""
        window = self.frontend.width if self.frontend.frame_based else 1
        return ((frames - 1) * self.frontend.hop + window) / self.frontend.rate

    def _teachable(self, examples: Sequence[Example]) -> list[Clip]:
        """Without the copies that a higher speed has left too short."""
        return [
            clip
            for clip in self.clips(examples)
            if not clip.example.original
            or clip.length >= self.model.fewest_frames(clip.example.words)
        ]

    def _own(self, stages: Iterable[Stage], model: Model) -> Iterator[Stage]:
        for stage in stages:
            stage.name, stage.owner = f"{self.name} {stage.name}", (model, self.callbacks)
            yield stage
