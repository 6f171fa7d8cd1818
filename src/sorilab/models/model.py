"""What every model is: something that learns classes and scores clips against them."""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

import numpy as np
import torch

from sorilab.augmentation import Augmenter
from sorilab.data import Clip, Example, Goal
from sorilab.frontends import Frontend, Spectral
from sorilab.frontends.encoders.devices import CPU
from sorilab.frontends.encoders.encoder import Encoder
from sorilab.frontends.spectral import build_frontend
from sorilab.frontends.torch_frontend import TorchClip, overridden_after
from sorilab.models.stage import Stage, StageRunner
from sorilab.runtime.audio.channels import Channel
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.cosines import Embedder
from sorilab.runtime.decoding.decoders import ClassDecoder, Decoder, best_classes, best_leads
from sorilab.runtime.decoding.grammar import Grammar
from sorilab.runtime.decoding.graphs import Lexicon
from sorilab.runtime.errors import UserError
from sorilab.runtime.state import State, as_state, from_state, record

Classes = dict[str, list[Clip]]
Keep = Callable[[torch.Tensor], str]
"""Makes a tensor an output of the exported graph, and returns its name there."""


@record
class Learnt:
    """What a model's classes share. Each shipped model extends it with typed fields."""


@dataclass(frozen=True)
class Context:
    """What a model is told before it learns or is restored."""

    goal: Goal
    frontend: Frontend
    seed: int
    lexicon: Lexicon
    channel: Channel = "mean"
    augmenter: Augmenter = field(default_factory=Augmenter)
    vocabulary: tuple[str, ...] = ()
    """The corpus's spellings, where others that differ only in case mean the same words."""
    device: torch.device = CPU
    """Where encoders run, and nets score."""


@dataclass(eq=False, kw_only=True, repr=False)
class ModelBase(StageRunner):
    """What the pipeline asks of every model. Each default suits a new one; see `Model`."""

    accepts: ClassVar[tuple[str, ...]] = ()
    """What callbacks may steer: `patterns`, `segmentation`."""
    scoring_settings: ClassVar[tuple[str, ...]] = ()
    """Settings that `evaluate` may change, because training does not depend on them."""
    hears_frames: ClassVar[bool | None] = True
    """False if it listens to the waveform itself, and None if it takes either."""
    widest_frames: ClassVar[int | None] = 40
    """What an encoder's hundreds of columns are projected to, unless the user says."""
    learns_unlabelled: ClassVar[bool] = False
    validates_on_enrolment: ClassVar[bool] = False
    """Whether held-out speakers' enrolment clips join `held_out`, to compare their clips with."""

    def __post_init__(self) -> None:
        super().__init__()
        self.shared: State = {}
        self.learnt = Learnt()
        self.enrolled: dict[str, State] = {}
        self.costs: dict[str, float] = defaultdict(float)
        """Work done, such as `updates`. For speakers it is reported per enrolled speaker."""
        self.allowed_answers: Grammar | None = None
        """What `transcribe` may answer, if that is limited."""
        self.curve = []

    def make_frontend(self, node: Mapping[str, Any], goal: Goal) -> Frontend:
        """The one that the config's `frontend` describes, unless the model brings its own."""
        frontend = build_frontend(node)
        frontend.fill_defaults(goal.enrols, self.widest_frames)
        return frontend

    def bind(self, context: Context) -> None:
        self.run_context = context
        if isinstance(context.frontend, Encoder):
            context.frontend.device = context.device

    def with_classes(self, enrolled: dict[str, State]) -> Self:
        """The same trained model with these classes, leaving this one's as they are."""
        other = copy.copy(self)
        other.enrolled, other.costs = enrolled, defaultdict(float)
        return other

    def limited_to(self, grammar: Grammar | None) -> Self:
        """The same trained model, which answers only what the grammar allows."""
        other = copy.copy(self)
        other.allowed_answers = grammar
        return other

    def tune(
        self, clips: Sequence[Clip], classes: Classes, held_out: Sequence[Clip]
    ) -> Iterator[Stage]:
        """After `learn`, fit what needs trials, of `held_out` against `classes`, if any."""
        yield from ()

    def torch_gate(self, clip: TorchClip) -> torch.Tensor | None:
        """[1], if a cheap test, which is passed above 0, can spare most clips their scoring."""
        return None

    @property
    def decodes_sentences(self) -> bool:
        """Once trained, whether a clip may have several words."""
        return False

    @property
    def knows_other_words(self) -> bool:
        """Once trained, whether its confidence is low for words that are none of its own."""
        return False

    def torch_confidence(self, clip: TorchClip) -> torch.Tensor:
        """[1], if it `knows_other_words`."""
        raise NotImplementedError

    def embed(self, clips: Sequence[Clip]) -> np.ndarray | None:
        """[clips, size], if it makes one vector of a clip."""
        return None

    def torch_embed(self, clip: TorchClip) -> torch.Tensor | None:
        """[size]."""
        return None

    def word_frames(self, clip: Clip) -> np.ndarray | None:
        """[time, size], if its frames are fit to match words that it was never trained on."""
        return None

    def torch_word_frames(self, clip: TorchClip) -> torch.Tensor:
        raise NotImplementedError

    def unknown_in(self, train: Sequence[Example]) -> Callable[[str], list[str]]:
        """A function that lists the parts of a text which `train` could not teach this model."""
        texts = {each.text for each in train}
        return lambda text: [] if text in texts else [text]

    def fewest_frames(self, words: Sequence[str]) -> int:
        """The shortest clip that can be used, if it says `words` (none if they are unknown)."""
        return 1

    def shortest_clip(self) -> int:
        """Once trained, the fewest frames that it can give an answer for."""
        return self.fewest_frames(())

    def frontends(self) -> list[Frontend]:
        """Its own, and those of any models within it."""
        return [self.run_context.frontend]

    def heard_before(self) -> list[str]:
        """Digests of the audio that anything it starts from was trained on."""
        return []

    def shared_state(self) -> State:
        """All that `learn` has left, for the checkpoint."""
        return self.shared | as_state(self.learnt)

    def restore(self, shared: State) -> None:
        """Take back what `shared_state` once gave."""
        self.shared, self.learnt = shared, from_state(type(self.learnt), shared)

    def can_steer(self, what: str) -> bool:
        return what in self.accepts

    def takes_masks(self) -> bool:
        """Whether it applies the time and frequency masks of `run_context.augmenter`."""
        return False

    def logged_metrics(self) -> tuple[str, ...] | None:
        """Patterns of the `stage/metric` names that callbacks can watch; None if not known."""
        return None


@dataclass(eq=False, kw_only=True, repr=False)
class Model(ModelBase):
    """Learns classes from clips, and scores clips against them.

    A subclass is a dataclass of its settings. It must define `enrol` and `score`, and may define:

    - `learn`, for what all classes share;
    - `transcribe` and `confidences`, if a clip can hold several words;
    - `torch_score`, so that it can be exported.

    `learn` and `enrol` are generators. Each `Stage` that they yield is run by `Trainer.fit` before
    they go on. The checkpoint stores what they put in the dictionaries `shared` and `enrolled`.
    `run_context` has the front-end, the task's goal and the seed.
    """

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        """Learn what all classes share. `held_out` is for choosing among settings."""
        yield from ()

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        """Add each class to `enrolled`, leaving the others as they are."""
        raise NotImplementedError

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        """[clips, enrolled classes]; higher means more alike."""
        raise NotImplementedError

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        """`score` in torch, for one clip: [enrolled classes]. Exporting traces it."""
        raise NotImplementedError

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        """The words of each clip. By default, those of the best class."""
        return best_classes([*self.enrolled], self.score(clips), self.allowed_answers)

    def confidences(self, clips: Sequence[Clip]) -> np.ndarray:
        """How sure each transcript is, on any scale. By default, the best class's lead.

        That is below zero if the class is not among the `allowed_answers`.
        """
        return best_leads([*self.enrolled], self.score(clips), self.allowed_answers)

    def torch_decoder(self, clip: TorchClip, keep: Keep) -> Decoder:
        """What an exported file does in place of `transcribe` and `confidences`."""
        return ClassDecoder([*self.enrolled], keep(self.torch_score(clip)))

    def torch_embedder(self, clip: TorchClip, keep: Keep) -> Embedder | None:
        """If a class is the mean of its clips' embeddings, what lets an exported file enrol."""
        return None

    def random(self, *purpose: object) -> np.random.Generator:
        """A generator that depends on the seed and `purpose`, and not on what else has run."""
        return np.random.default_rng(int(fingerprint(self.run_context.seed, purpose), 16))


def refuse_frontend_settings(node: Mapping[str, Any], cure: str) -> None:
    """For a model that brings its own front-end."""
    usual = {each.name: each.default for each in fields(Spectral)}
    if any(key not in usual or usual[key] != value for key, value in node.items()):
        raise UserError(f"This model takes no frontend choice or setting: {cure}.")


@contextmanager
def exported(model: Model, name: str) -> Iterator[None]:
    """Around calls of a model's torch forms. A refusal gives its `name`."""
    try:
        if {"score", "transcribe"} & overridden_after(model, "torch_score"):
            raise UserError("it has no torch form; a model of your own can define `torch_score`")
        model.requires_grad_(False)
        yield
    except UserError as error:
        cause = str(error).rstrip(".")
        raise UserError(f"{name} cannot be exported: {cause[0].lower()}{cause[1:]}.") from None
