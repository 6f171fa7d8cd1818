"""`model=fusion`: any members, their scores combined by weights learnt on held-out trials."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from rapidfuzz.distance import Levenshtein

from sorilab.data import Clip, Example, Goal
from sorilab.data.clips import grouped
from sorilab.errors import UserError
from sorilab.frontends import Frontend
from sorilab.frontends.levels import Levels
from sorilab.models.fusion.member import Member
from sorilab.models.fusion.voting import vote
from sorilab.models.fusion.weights import Weights
from sorilab.models.model import REJECTED, Classes, Context, Learnt, Model, refuse_frontend_settings
from sorilab.models.stage import Stage
from sorilab.state import State, record
from sorilab.terminal import log

_MOST_STAND_IN_CLASSES, _MOST_STAND_IN_CLIPS = 30, 12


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
        logged = {each.name: each.model.logged_metrics() for each in self._members}
        if None in logged.values():
            return None
        return tuple(f"{name} {metric}" for name, own in logged.items() for metric in own or ())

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
        words = self.run_context.goal.classes == "text"
        self.learnt.connected = words and any(len(clip.example.words) > 1 for clip in clips)
        for member in self._members:
            yield from member.learn(_examples(clips), _examples(held_out))
        self._keep_members()

    def learn_background(self, clips: Sequence[Clip]) -> Iterator[Stage]:
        for member in self._members:
            yield from member.learn_background(_examples(clips))
        self._keep_members()
        yield from self._weigh(clips, {}, [])

    def _keep_members(self) -> None:
        self.learnt.members = {
            each.name: {"frontend": each.frontend.state(), "shared": each.model.shared_state()}
            for each in self._members
        }

    def tune(
        self, clips: Sequence[Clip], classes: Classes, held_out: Sequence[Clip]
    ) -> Iterator[Stage]:
        yield from self._weigh(clips, classes, held_out)
        shares = zip(self.configs, self.learnt.weights.shares, strict=True)
        log.info("Fusion weights: %s.", ", ".join(f"{name} {x:.2f}" for name, x in shares))

    def _weigh(
        self, clips: Sequence[Clip], classes: Classes, held_out: Sequence[Clip]
    ) -> Iterator[Stage]:
        """Without held-out trials, training clips set the scales, and the weights are equal."""
        goal = self.run_context.goal
        trusted = len(classes) > 1 and any(goal.label(x.example) in classes for x in held_out)
        if not (trusted or self.learnt.connected):
            classes, held_out = _stand_in_trials(clips, goal)
        rehearsal = self.with_classes({})
        if held_out:
            yield from rehearsal.enrol(classes)
        if self.learnt.connected:
            truths = [clip.example.words for clip in held_out]
            answers = rehearsal.member_texts(held_out) if held_out else [[]] * len(self._members)
            errors = [sum(map(Levenshtein.distance, truths, map(str.split, x))) for x in answers]
            self.learnt.weights = Weights.for_votes(np.array(errors), sum(map(len, truths)))
        else:
            if goal.classes == "text":
                held_out = [clip for clip in held_out if clip.example.text in rehearsal.enrolled]
            labels = np.array([goal.label(clip.example) for clip in held_out])
            fit = Weights.for_words if goal.classes == "text" else Weights.for_speakers
            marks = labels[:, None] == np.array(list(rehearsal.enrolled))
            self.learnt.weights = fit(rehearsal.member_scores(held_out), marks, trusted)

    def restore(self, shared: State) -> None:
        super().restore(shared)
        for member in self._members:
            member.frontend.restore(self.learnt.members[member.name]["frontend"])
            member.model.restore(self.learnt.members[member.name]["shared"])

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        for member in self._members:
            yield from member.enrol(classes, self.enrolled)

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        return self.learnt.weights.fused(self.member_scores(clips))

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        if not self.learnt.connected:
            return super().transcribe(clips)
        shares = self.learnt.weights.shares.tolist()
        return [vote(each, shares) for each in zip(*self.member_texts(clips), strict=True)]

    def confidences(self, clips: Sequence[Clip]) -> np.ndarray:
        """The members' mean lead for the fused answer; for sentences, their agreement with it."""
        weights = self.learnt.weights
        if self.learnt.connected:
            shares, agreement = weights.shares.tolist(), []
            for texts in zip(*self.member_texts(clips), strict=True):
                voted = vote(texts, shares).split()
                agreement.append(
                    [Levenshtein.normalized_similarity(x.split(), voted) for x in texts]
                )
            return np.array(agreement) @ weights.shares
        return weights.confidences(self.member_scores(clips))

    def member_models(self) -> list[Model]:
        return [each.with_classes(self.enrolled) for each in self._members]

    def member_scores(self, clips: Sequence[Clip]) -> np.ndarray:
        """[members, clips, classes]. A member refuses any class that it does not know."""
        columns = {name: index for index, name in enumerate(self.enrolled)}
        scores = np.full((len(self._members), len(clips), len(columns)), REJECTED)
        for own, member in zip(scores, self._members, strict=True):
            model = member.with_classes(self.enrolled)
            own[:, [columns[x] for x in model.enrolled]] = model.score(
                member.clips(_examples(clips))
            )
        return scores

    def member_texts(self, clips: Sequence[Clip]) -> list[list[str]]:
        return [
            each.with_classes(self.enrolled).transcribe(each.clips(_examples(clips)))
            for each in self._members
        ]

    def _frames_in(self, seconds: float) -> int:
        frontend = self.run_context.frontend
        return (
            max(math.ceil((seconds * frontend.rate - frontend.width) / frontend.hop - 1e-6), 0) + 1
        )


def _examples(clips: Sequence[Clip]) -> list[Example]:
    return [clip.example for clip in clips]


def _stand_in_trials(clips: Sequence[Clip], goal: Goal) -> tuple[Classes, list[Clip]]:
    originals = grouped((clip for clip in clips if not clip.example.original), goal.label)
    some = [x for x in originals.items() if len(x[1]) > 1][:_MOST_STAND_IN_CLASSES]
    if len(some) < 2:
        raise UserError(
            "A fusion needs validation data, or two training classes with two clips each, to "
            "bring its members' scores to one scale."
        )
    classes = {name: own[::2][:_MOST_STAND_IN_CLIPS] for name, own in some}
    return classes, [clip for _, own in some for clip in own[1::2][:_MOST_STAND_IN_CLIPS]]
