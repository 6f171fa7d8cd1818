"""`model=fusion`: any members, their scores combined by weights learnt on held-out trials."""

import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import torch
from rapidfuzz.distance import Levenshtein

from sorilab.data import Clip, Example, Goal
from sorilab.data.clips import grouped, make_clips
from sorilab.frontends import Frontend
from sorilab.frontends.placeholders import Levels
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.fusion.member import Member, examples_in
from sorilab.models.fusion.trials import Trials, on_other_channels, stand_in_trials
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
from sorilab.runtime.cosines import unit
from sorilab.runtime.decoding.decoders import ClassDecoder, Decoder, VotingDecoder, agreement, voted
from sorilab.runtime.errors import UserError
from sorilab.runtime.state import State, record
from sorilab.runtime.terminal import log

Weighing = Generator[Stage, None, Weights]


@dataclass(frozen=True)
class WordRule:
    """A weighted mean of log posteriors."""

    fusion: "Fusion"

    def weigh(self, clips: Sequence[Clip], classes: Classes, held_out: Sequence[Clip]) -> Weighing:
        trials, validated = self._trials(clips, classes, held_out)
        scores, truths = yield from self._tried(trials)
        known = truths.any(axis=1)
        # The members know the stand-ins by heart, so those set only the scales.
        return Weights.for_words(scores[:, known], truths[known], validated)

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        return Model.transcribe(self.fusion, clips)

    def confidences(self, clips: Sequence[Clip]) -> np.ndarray:
        """The members' mean lead for the fused answer; or the confidence of one that knows other
        words, if it agrees."""
        weights, scores = self.fusion.learnt.weights, self.fusion.member_scores(clips)
        leads = weights.confidences(scores)
        if judge := self.fusion.judge():
            number, member, model = judge
            agrees = scores[number].argmax(axis=1) == weights.fused(scores).argmax(axis=1)
            leads = model.limited_to(None).confidences(member.own(clips)) * agrees
        if not self.fusion.allowed_answers:
            return leads
        return np.where(Model.confidences(self.fusion, clips) < 0, -np.abs(leads), leads)

    def torch_decoder(self, clip: TorchClip, keep: Keep) -> Decoder:
        weights, scores = self.fusion.learnt.weights, self.fusion.torch_member_scores(clip)
        fused, lead = weights.torch_fused(scores), weights.torch_confidence(scores)
        if judge := self.fusion.judge():
            number, member, model = judge
            agrees = scores[number].argmax() == fused.argmax()
            lead = model.torch_confidence(clip.through(member.frontend)) * agrees
        return ClassDecoder([*self.fusion.enrolled], keep(fused), keep(lead))

    def _trials(
        self, clips: Sequence[Clip], classes: Classes, held_out: Sequence[Clip]
    ) -> tuple[Trials, bool]:
        """Also whether they are held out."""
        goal = self.fusion.run_context.goal
        if len(classes) < 2 or not any(goal.label(x.example) in classes for x in held_out):
            return stand_in_trials(examples_in(clips), goal), False
        enrol = [clip.example for own in classes.values() for clip in own]
        return Trials(enrol, examples_in(held_out)), True

    def _tried(self, trials: Trials) -> Generator[Stage, None, tuple[np.ndarray, np.ndarray]]:
        """The members' scores [members, clips, classes], and which [clips, classes] are targets."""
        context, rehearsal = self.fusion.run_context, self.fusion.with_classes({})
        enrol, test = (make_clips(trial, context.frontend, context.channel) for trial in trials)
        yield from rehearsal.enrol(grouped(enrol, context.goal.label))
        labels = np.array([context.goal.label(clip.example) for clip in test])
        return rehearsal.member_scores(test), labels[:, None] == np.array(list(rehearsal.enrolled))


class SpeakerRule(WordRule):
    """A weighted mean of deviations above the impostors."""

    def weigh(self, clips: Sequence[Clip], classes: Classes, held_out: Sequence[Clip]) -> Weighing:
        trials, _ = self._trials(clips, classes, held_out)
        recorded = yield from self._tried(trials)
        changed = yield from self._tried(on_other_channels(trials, self.fusion.run_context.goal))
        scores = np.hstack([each.reshape(len(each), -1, 1) for each, _ in (recorded, changed)])
        truths = np.vstack([each.reshape(-1, 1) for _, each in (recorded, changed)])
        shares = Weights.for_speakers(scores, truths, True).shares
        # Other microphones spread the scores of a member that knows them. If they set its scale
        # as well as its share, it would be played down twice.
        return replace(Weights.for_speakers(*recorded, False), shares=shares)


class SentenceRule(WordRule):
    """A vote on each word."""

    def weigh(self, clips: Sequence[Clip], classes: Classes, held_out: Sequence[Clip]) -> Weighing:
        if not held_out:
            return Weights.for_votes(np.zeros(len(self.fusion.configs)), 0)
        yield from (rehearsal := self.fusion.with_classes({})).enrol(classes)
        truths, answers = [x.example.words for x in held_out], rehearsal.member_texts(held_out)
        errors = [sum(map(Levenshtein.distance, truths, map(str.split, x))) for x in answers]
        return Weights.for_votes(np.array(errors), sum(map(len, truths)))

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        return [voted(*each) for each in self._ballots(clips)]

    def confidences(self, clips: Sequence[Clip]) -> np.ndarray:
        return np.array([agreement(*each) for each in self._ballots(clips)])

    def torch_decoder(self, clip: TorchClip, keep: Keep) -> Decoder:
        members = [each.stored() for each in self.fusion.member_decoders(clip, keep)]
        shares = self.fusion.learnt.weights.shares.tolist()
        return VotingDecoder([*self.fusion.enrolled], members, shares)

    def _ballots(self, clips: Sequence[Clip]) -> list[tuple[Any, ...]]:
        rules = self.fusion.learnt.weights.shares.tolist(), self.fusion.allowed_answers
        return [(texts, *rules) for texts in zip(*self.fusion.member_texts(clips), strict=True)]


@record
class FusionState(Learnt):
    members: dict[str, State]
    """Each one's `frontend` and `shared`."""
    connected: bool
    """Whether any training text has several words, so that the members vote."""
    weights: Weights


@dataclass(eq=False, kw_only=True, repr=False)
class Fusion(Model):
    """`model=fusion`: several models, with their scores combined.

    `configs` holds each member's model, front-end, callbacks and augmentation.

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
        return any(member.model.takes_masks() for member in self._members)

    def logged_metrics(self) -> tuple[str, ...] | None:
        logged = {member.key: member.model.logged_metrics() for member in self._members}
        if None in logged.values():
            return None
        return tuple(f"{name} {metric}" for name, own in logged.items() for metric in own or ())

    def frontends(self) -> list[Frontend]:
        return [frontend for member in self._members for frontend in member.model.frontends()]

    def heard_before(self) -> list[str]:
        heard = ((*x.model.heard_before(), *x.augmenter.recordings()) for x in self._members)
        return [digest for own in heard for digest in own]

    def unknown_in(self, train: Sequence[Example]) -> Callable[[str], list[str]]:
        listers = [member.model.unknown_in(train) for member in self._members]
        return lambda text: min((lister(text) for lister in listers), key=len)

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
            member.key: {"frontend": member.frontend.state(), "shared": member.model.shared_state()}
            for member in self._members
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
        return torch.stack([member.torch_score(self.enrolled, clip) for member in self._members])

    def embed(self, clips: Sequence[Clip]) -> np.ndarray | None:
        """Those of the members that have one, side by side and each of length 1."""
        found = (x.model.embed(x.own(clips)) for x in self._embedding_members)
        return np.hstack([*map(unit, found)]) if self._embedding_members else None  # type: ignore[arg-type]

    def torch_embed(self, clip: TorchClip) -> torch.Tensor | None:
        found = (x.model.torch_embed(clip.through(x.frontend)) for x in self._embedding_members)
        rows = [torch.nn.functional.normalize(row, dim=0) for row in found if row is not None]
        return torch.cat(rows) if rows else None

    @property
    def _embedding_members(self) -> list[Member]:
        return [member for member in self._members if type(member.model).embed is not Model.embed]

    def member_decoders(self, clip: TorchClip, keep: Keep) -> list[Decoder]:
        return [member.torch_decoder(self.enrolled, clip, keep) for member in self._members]

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        return self._rule.transcribe(clips)

    def confidences(self, clips: Sequence[Clip]) -> np.ndarray:
        return self._rule.confidences(clips)

    def judge(self) -> tuple[int, Member, Model] | None:
        """The first member that knows other words, with its number and its classes."""
        found = enumerate(zip(self._members, self.member_models(), strict=True))
        return next(((n, x, model) for n, (x, model) in found if model.knows_other_words), None)

    def member_models(self) -> list[Model]:
        return [member.with_classes(self.enrolled) for member in self._members]

    def member_scores(self, clips: Sequence[Clip]) -> np.ndarray:
        """[members, clips, classes]."""
        return np.array([member.score(self.enrolled, clips) for member in self._members])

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
