"""Making the copies that the `augment` group asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import torch
from pydantic import Field, NonNegativeInt

from sorilab.configuration.building import build, checked
from sorilab.data import Example, Goal
from sorilab.data.splits import Condition, Splits
from sorilab.runtime.audio.effects import Effect
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError

Chance = Annotated[float, Field(gt=0, le=1)]


@dataclass(frozen=True, kw_only=True)
class Augmentation:
    """One way to alter a copy of a training clip.

    A subclass defines `draw`. Each copy of a clip gets it with this `chance`.
    """

    chance: Chance = 0.5
    step: ClassVar[int] = 3
    """Its place on the way from the mouth to the file; lower comes first."""
    changes_voice: ClassVar[bool] = False

    def draw(self, random: np.random.Generator, number: int) -> Effect:
        """For a clip's copy of this `number`, counted from 1."""
        raise NotImplementedError

    def recordings(self) -> list[str]:
        """Digests of the user's audio that it mixes in."""
        return []


@dataclass(frozen=True, kw_only=True)
class Mask(Augmentation):
    """Drawn anew whenever a network hears a clip. Other models refuse it, if it is `required`."""

    required: bool = True

    def __call__(self, frames: torch.Tensor, random: np.random.Generator) -> torch.Tensor:
        """[time, features], which it may change in place."""
        raise NotImplementedError


@dataclass(frozen=True)
class Augmenter:
    """Makes the altered copies of training clips.

    Copies are made after the corpus is split, from one side's clips, and so stay on it.
    """

    effects: Sequence[Augmentation] = ()
    masks: Sequence[Mask] = ()
    copies: int = 0
    enrol_copies: int = 0
    seed: int = 0

    @classmethod
    def of(cls, node: Mapping[str, Any], seed: int) -> Self:
        counts = {
            key: checked(f"augment.{key}", node.get(key, 0), NonNegativeInt)
            for key in ("copies", "enrol_copies")
        }
        parts = [
            build(f"augment.{name}", own, Augmentation)
            for name, own in node.items()
            if name not in counts and own is not None
        ]
        effects = sorted((x for x in parts if not isinstance(x, Mask)), key=lambda x: x.step)
        if effects and not any(counts.values()):
            raise UserError("augment.copies and augment.enrol_copies are both 0; use augment=none.")
        if counts["enrol_copies"] and all(effect.changes_voice for effect in effects):
            raise UserError("augment.enrol_copies needs noise, room, channel or gain to add.")
        return cls(effects, [part for part in parts if isinstance(part, Mask)], seed=seed, **counts)

    def recordings(self) -> list[str]:
        return [digest for effect in self.effects for digest in effect.recordings()]

    def for_training(self, examples: Sequence[Example]) -> list[Example]:
        """The examples, and then their copies."""
        return [*examples, *self._copies(examples, self.effects, self.copies)]

    def for_enrolment(self, examples: Sequence[Example], goal: Goal) -> list[Example]:
        """Words are enrolled from the training clips. A speaker's copies must keep their voice."""
        if not goal.enrols:
            return self.for_training(examples)
        effects = [effect for effect in self.effects if not effect.changes_voice]
        return [*examples, *self._copies(examples, effects, self.enrol_copies)]

    def applied(self, splits: Splits, goal: Goal, trains: bool = True) -> Splits:
        """Nothing that is scored is touched."""
        train = self.for_training(splits.train) if trains else splits.train
        enrolments = {id(splits.train): train} if not goal.enrols else {}

        def enrolled(conditions: dict[str, Condition]) -> dict[str, Condition]:
            for condition in conditions.values():
                if id(condition.enrol) not in enrolments:
                    enrolments[id(condition.enrol)] = self.for_enrolment(condition.enrol, goal)
            return {
                name: replace(x, enrol=enrolments[id(x.enrol)]) for name, x in conditions.items()
            }

        return Splits(train, enrolled(splits.val), enrolled(splits.test), splits.spare)

    def _copies(
        self, examples: Sequence[Example], effects: Sequence[Augmentation], count: int
    ) -> list[Example]:
        numbers = range(1, count + 1) if effects else ()
        return [self._copy(example, effects, number) for number in numbers for example in examples]

    def _copy(self, example: Example, effects: Sequence[Augmentation], number: int) -> Example:
        # By the sound alone, so that folds and models share the cached features.
        identity = example.key if example.is_cacheable else example.name
        random = np.random.default_rng(int(fingerprint("augment", self.seed, identity, number), 16))
        chances = np.array([each.chance for each in effects])
        # One is always applied, or the copy would be the clip itself.
        chosen = random.random(len(effects)) < chances
        chosen[random.choice(len(effects), p=chances / chances.sum())] |= not chosen.any()
        copy = replace(example, name=f"{example.name}+{number}", original=example)
        for augmentation in (each for each, taken in zip(effects, chosen, strict=True) if taken):
            copy = copy.with_effect(effect := augmentation.draw(random, number))
            if augmentation.changes_voice:
                # It is no longer in step with its near recording, nor the same speaker.
                copy = replace(copy, near=None, speaker=copy.speaker and f"{copy.speaker} {effect}")
        return copy
