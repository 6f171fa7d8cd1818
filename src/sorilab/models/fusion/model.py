"""`model=fusion`: any members, their scores combined by weights learnt on held-out trials."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import torch

from sorilab.data import Clip, Example, Goal
from sorilab.errors import UserError
from sorilab.frontends import Frontend
from sorilab.frontends.levels import Levels
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.fusion.member import Member
from sorilab.models.fusion.rules import SentenceRule, SpeakerRule, WordRule
from sorilab.models.fusion.weights import Weights
from sorilab.models.model import (
    Classes,
    Context,
    Keep,
    Learnt,
    Model,
    refuse_frontend_settings,
)
from sorilab.models.stage import Stage
from sorilab.runtime.decoding.decoder import Decoder
from sorilab.state import State, record
from sorilab.terminal import log


@record
class FusionState(Learnt):
    members: dict[str, State]
    """Each one's `frontend` and `shared`."""
    connected: bool
    """Whether any training text has several words, so that the members vote."""
    weights: Weights


@dataclass(eq=False, kw_only=True, repr=False)
class Fusion(Model):
    """`configs` holds each member's model, front-end, callbacks and augmentation.

    The command line fills it in from `members`, so that a run stores all their settings.
    """

    members: list[str] | None = None
    use_pretrained: bool = True
    configs: dict[str, dict[str, Any]] = field(default_factory=dict)

    validates_on_enrolment: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learnt: FusionState = FusionState()
        if len(self.configs) < 2:
            raise UserError("A fusion needs two members or more, as model.members=[gmm_ubm,hmm].")

    def make_frontend(self, node: Mapping[str, Any], goal: Goal) -> Frontend:
        refuse_frontend_settings(node, "give a member its own, as 'gmm_ubm frontend=plp'")
        self._members = [Member(name, config, goal) for name, config in self.configs.items()]
        return Levels()

    def bind(self, context: Context) -> None:
        super().bind(context)
        for member in self._members:
            member.bind(context)

    def takes_masks(self) -> bool:
        return any(each.model.takes_masks() for each in self._members)

    def logged_metrics(self) -> tuple[str, ...] | None:
        logged = {each.key: each.model.logged_metrics() for each in self._members}
        if None in logged.values():
            return None
        return tuple(f"{name} {metric}" for name, own in logged.items() for metric in own or ())

    def frontends(self) -> list[Frontend]:
        return [each for member in self._members for each in member.model.frontends()]

    def heard_before(self) -> list[str]:
        heard = ((*x.model.heard_before(), *x.augmenter.recordings()) for x in self._members)
        return [digest for own in heard for digest in own]

    def unknown_in(self, train: Sequence[Example]) -> Callable[[str], list[str]]:
        listers = [each.model.unknown_in(train) for each in self._members]
        return lambda text: min((each(text) for each in listers), key=len)

    def fewest_frames(self, words: Sequence[str]) -> int:
        return self._frames_in(max(x.seconds(x.model.fewest_frames(words)) for x in self._members))

    def shortest_clip(self) -> int:
        return self._frames_in(max(x.seconds(x.model.shortest_clip()) for x in self._members))

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        words = self.run_context.goal.transcribes
        self.learnt.connected = words and any(len(clip.example.words) > 1 for clip in clips)
        for member in self._members:
            yield from member.learn(clips, held_out)
        self._keep_members()

    def _keep_members(self) -> None:
        self.learnt.members = {
            each.key: {"frontend": each.frontend.state(), "shared": each.model.shared_state()}
            for each in self._members
        }

    def tune(
        self, clips: Sequence[Clip], classes: Classes, held_out: Sequence[Clip]
    ) -> Iterator[Stage]:
        self.learnt.weights = yield from self._rule.weigh(clips, classes, held_out)
        shares = zip(self.configs, self.learnt.weights.shares, strict=True)
        log.info("Fusion weights: %s.", ", ".join(f"{name} {x:.2f}" for name, x in shares))

    @property
    def _rule(self) -> WordRule:
        if self.run_context.goal.enrols:
            return SpeakerRule(self)
        return SentenceRule(self) if self.learnt.connected else WordRule(self)

    def restore(self, shared: State) -> None:
        super().restore(shared)
        for member in self._members:
            member.frontend.restore(self.learnt.members[member.key]["frontend"])
            member.model.restore(self.learnt.members[member.key]["shared"])

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        for member in self._members:
            yield from member.enrol(classes, self.enrolled)

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        return self.learnt.weights.fused(self.member_scores(clips))

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        return self.learnt.weights.torch_fused(self.torch_member_scores(clip))

    def torch_decoder(self, clip: TorchClip, keep: Keep) -> Decoder:
        return self._rule.torch_decoder(clip, keep)

    def torch_member_scores(self, clip: TorchClip) -> torch.Tensor:
        return torch.stack([each.torch_score(self.enrolled, clip) for each in self._members])

    def member_decoders(self, clip: TorchClip, keep: Keep) -> list[Decoder]:
        return [each.torch_decoder(self.enrolled, clip, keep) for each in self._members]

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        return self._rule.transcribe(clips)

    def confidences(self, clips: Sequence[Clip]) -> np.ndarray:
        return self._rule.confidences(clips)

    def member_models(self) -> list[Model]:
        return [each.with_classes(self.enrolled) for each in self._members]

    def member_scores(self, clips: Sequence[Clip]) -> np.ndarray:
        """[members, clips, classes]."""
        return np.array([each.score(self.enrolled, clips) for each in self._members])

    def member_texts(self, clips: Sequence[Clip]) -> list[list[str]]:
        found, allowed = [], self.allowed_answers
        for member, model in zip(self._members, self.member_models(), strict=True):
            # With a lexicon, one member may know words that another does not.
            own = allowed and allowed.within(model.enrolled)
            can_answer = own or not allowed
            found.append(
                model.limited_to(own).transcribe(member.own(clips))
                if can_answer
                else [""] * len(clips)
            )
        return found

    @property
    def decodes_sentences(self) -> bool:
        return self.learnt.connected

    def _frames_in(self, seconds: float) -> int:
        frontend = self.run_context.frontend
        return (
            max(math.ceil((seconds * frontend.rate - frontend.width) / frontend.hop - 1e-6), 0) + 1
        )
