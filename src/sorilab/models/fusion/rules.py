"""How a fusion weighs and combines its members: for words, for speakers, and for sentences."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from rapidfuzz.distance import Levenshtein

from sorilab.data import Clip
from sorilab.data.clips import grouped, make_clips
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.fusion.member import examples_in
from sorilab.models.fusion.trials import Trials, on_other_channels, stand_in_trials
from sorilab.models.fusion.weights import Weights
from sorilab.models.model import Classes, Keep, Model
from sorilab.models.stage import Stage
from sorilab.runtime.decoding.classes import ClassDecoder
from sorilab.runtime.decoding.decoder import Decoder
from sorilab.runtime.decoding.voting import VotingDecoder, agreement, voted

if TYPE_CHECKING:
    from sorilab.models.fusion.model import Fusion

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
        """The members' mean lead for the fused answer."""
        leads = self.fusion.learnt.weights.confidences(self.fusion.member_scores(clips))
        if not self.fusion.allowed_answers:
            return leads
        return np.where(Model.confidences(self.fusion, clips) < 0, -np.abs(leads), leads)

    def torch_decoder(self, clip: TorchClip, keep: Keep) -> Decoder:
        weights, scores = self.fusion.learnt.weights, self.fusion.torch_member_scores(clip)
        outputs = weights.torch_fused(scores), weights.torch_confidence(scores)
        return ClassDecoder([*self.fusion.enrolled], *map(keep, outputs))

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
        enrol, test = (make_clips(each, context.frontend, context.channel) for each in trials)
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
