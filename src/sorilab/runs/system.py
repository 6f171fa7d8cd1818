"""A front-end, a model and a task: everything needed to go from audio to an answer."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd
import torch

from sorilab.augmentation import Augmenter
from sorilab.compensation import Compensation
from sorilab.compensation.compensation import DecodingCompensation
from sorilab.configuration.building import build
from sorilab.configuration.shipped import choices_that, with_files_found
from sorilab.configuration.user_code import code_digest, forget_edited
from sorilab.data import Clip, Example
from sorilab.data.clips import make_clips
from sorilab.frontends import Frontend
from sorilab.frontends.encoders.devices import CPU, device_of
from sorilab.frontends.encoders.encoder import Encoder
from sorilab.models import Model
from sorilab.models.model import Context
from sorilab.models.preparation import refuse_frontend, refuse_masks
from sorilab.models.trellis.model import TrellisModel
from sorilab.runs.config import RunConfig
from sorilab.runtime.audio.pauses import PauseRule
from sorilab.runtime.decoding.graphs import Lexicon
from sorilab.runtime.errors import UserError
from sorilab.runtime.spotter import Spotter
from sorilab.runtime.state import State, from_state
from sorilab.runtime.terminal import log
from sorilab.stored.checkpoint import Checkpoint
from sorilab.tasks import Task
from sorilab.tasks.task import ModelUnderTest


def refuse_compensation(
    config: RunConfig, model: Model, task: Task, compensation: Compensation
) -> None:
    if task.goal.spots and type(compensation) is not Compensation:
        raise UserError("A spotter takes no compensation; its training streams vary in speed.")
    decodes = isinstance(model, TrellisModel) and task.goal.transcribes
    always = isinstance(compensation, DecodingCompensation)
    setting = config.chosen("compensation") if always else compensation.needs_decoder
    if setting and not decodes:
        models = choices_that("model", lambda each: issubclass(each, TrellisModel))
        raise UserError(
            f"{setting} needs a decoder of words: task=recognition, and one of these models: "
            f"{models}. compensation=stretch, with its own objective, serves any model."
        )


def refuse_enrol_copies(task: Task, augmenter: Augmenter) -> None:
    if augmenter.enrol_copies and not task.goal.enrols:
        raise UserError("augment.enrol_copies is for speakers; words have augment.copies.")


@dataclass(frozen=True)
class System:
    config: RunConfig
    task: Task
    frontend: Frontend
    model: Model
    compensation: Compensation
    augmenter: Augmenter
    surroundings: PauseRule = field(default_factory=PauseRule)
    spotter: Spotter | None = None
    device: torch.device = CPU

    @classmethod
    def built(cls, config: RunConfig) -> Self:
        """Untrained, if its parts go together."""
        forget_edited(config.plain)
        task = build("task", config.task, Task)
        model = task.make_model(config.model, config.frontend)
        frontend = model.make_frontend(config.frontend, task.goal)
        augmenter = Augmenter.of(config.augment, config.data.get("seed", 0))
        compensation = build("compensation", config.compensation, Compensation)
        compensation.bind(model)
        refuse_frontend(model, config.chosen("model"), frontend, config.chosen("frontend"))
        refuse_compensation(config, model, task, compensation)
        refuse_masks(model, config.chosen("model"), augmenter)
        refuse_enrol_copies(task, augmenter)
        device = device_of(config.trainer)
        return cls(config, task, frontend, model, compensation, augmenter, device=device)

    @classmethod
    def restored(cls, checkpoint: Checkpoint, config: RunConfig | None = None) -> Self:
        """A stored system, with its first set of classes. Without a `config`, it is on the CPU."""
        plain = config.plain if config else checkpoint.config
        try:
            system = cls.built(
                RunConfig.of(with_files_found(plain, checkpoint.config, checkpoint.folder))
            )
            system = system if config else replace(system, device=CPU)
            if checkpoint.code and checkpoint.code != system.code():
                log.warning("Your code has changed since this model was trained with it.")
            system.frontend.restore(checkpoint.frontend)
            system.bind_model({})
            system.model.restore(checkpoint.shared)
        except KeyError as error:
            raise UserError(f"The checkpoint is incomplete: it has no {error}.") from None
        except (AttributeError, IndexError, TypeError, ValueError) as error:
            raise UserError(f"The checkpoint does not fit its model: {error}") from error
        system.compensation.learnt = checkpoint.compensation
        system = replace(system, surroundings=from_state(PauseRule, checkpoint.surroundings))
        if checkpoint.spotter:
            system = replace(system, spotter=from_state(Spotter, checkpoint.spotter))
        return system.with_classes(dict(next(iter(checkpoint.enrolments.values()))))

    def bind_model(self, lexicon: Lexicon, texts: Iterable[str] = ()) -> None:
        words = {word for text in texts for word in text.split()}
        vocabulary = tuple(sorted(words)) if self.config.text.normalize else ()
        seed, channel = self.config.seed, self.config.audio.channel
        parts = self.task.goal, self.frontend, seed, lexicon, channel, self.augmenter
        self.model.bind(Context(*parts, vocabulary, self.device))

    def with_classes(self, enrolled: dict[str, State]) -> Self:
        """The same system with these classes. This one is not changed, so threads can share it."""
        model, compensation = self.model.with_classes(enrolled), copy.copy(self.compensation)
        compensation.bind(model)
        return replace(self, model=model, compensation=compensation)

    def clips(self, examples: Sequence[Example]) -> list[Clip]:
        return make_clips(examples, self.frontend, self.config.audio.channel)

    def trials(self, clips: Sequence[Clip]) -> pd.DataFrame:
        return self.task.trials(*self._asked(clips))

    def answers(self, clips: Sequence[Clip]) -> list[str]:
        return self.task.answers(*self._asked(clips))

    def _asked(self, clips: Sequence[Clip]) -> tuple[ModelUnderTest, Sequence[Clip]]:
        """Transcribing prepares the clips by itself."""
        heard = clips if self.task.goal.transcribes else self.compensation.prepared(clips)
        return ModelUnderTest(self.model, self.compensation.transcribe), heard

    def weights(self) -> dict[str, str]:
        """The pretrained weights that it hears through, each with its SHA-256."""
        encoders = [each for each in self.model.frontends() if isinstance(each, Encoder)]
        return {name: digest for each in encoders for name, digest in each.provenance().items()}

    def heard_before(self) -> list[str]:
        """Digests of the audio that it learns from, other than the training split."""
        return [*self.model.heard_before(), *self.augmenter.recordings()]

    def code(self) -> str:
        """A digest of the user's code on which its answers depend."""
        return code_digest([self.config.frontend, self.config.model])
