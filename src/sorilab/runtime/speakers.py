"""Using a model of speakers: enrolling, naming, and finding who speaks when."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sorilab.runtime.audio.examples import Example
from sorilab.runtime.enrolled_speakers import EnrolledSpeakers
from sorilab.runtime.enrolments import Enrolled, Enrolment, speaker_name
from sorilab.runtime.errors import UserError
from sorilab.runtime.listening import (
    LONGEST_SENTENCE,
    NEEDS_A_THRESHOLD,
    PAUSE_AFTER_A_SENTENCE,
    Find,
    Judge,
    Listener,
    SpeechSpan,
    UtteranceListener,
    judge_by,
)
from sorilab.runtime.ordering import distinct
from sorilab.runtime.protocol import Deployment, NoReadyVerifier
from sorilab.runtime.recordings import as_recording
from sorilab.runtime.rejection import NO_VOICE, Answer, confidence_threshold
from sorilab.runtime.terminal import log
from sorilab.runtime.verdicts import USUAL_RATE, Claim, Decider, turn_threshold
from sorilab.runtime.voiceprints import ReadyBackend, Voiceprint

UNKNOWN = "unknown"
_SHORTEST_PAUSE, _SHORTEST_PIECE, _LONGEST_PIECE = 0.1, 0.3, 2.5
# Neighbours are one turn unless the likelihood ratio is this far against it.
_SAME_SPEAKER = 0.0
_LONGEST_CARRIED_OVER = 6.0


@dataclass(frozen=True)
class _Turn:
    """The speech is from `start` to `end`, and its margins reach from `first` to `last`."""

    first: float
    start: float
    end: float
    last: float


class SpeakerListener(UtteranceListener):
    """Pieces between short pauses are merged with their neighbours, the most alike first."""

    def __init__(self, model: Deployment, backend: ReadyBackend, rate: int, judge: Judge) -> None:
        super().__init__(model, rate, judge)
        self._scorer, self._backend, self._finds_changes = model.scorer, backend, True
        try:
            model.scorer.require_ready()
        except NoReadyVerifier as error:
            log.warning("Every short pause is taken for a change of speaker. %s", error)
            self._finds_changes = False

    def _finds(self, spoken: SpeechSpan, start: float, end: float) -> list[Find]:
        turns = self._merged(_pieces(spoken, start, end))
        is_cut_off = spoken.end - spoken.start >= LONGEST_SENTENCE - PAUSE_AFTER_A_SENTENCE
        if is_cut_off and len(turns) > 1 and end - turns[-1].start < _LONGEST_CARRIED_OVER:
            # It may go on, and is better judged whole.
            last = turns.pop()
            pauses = [pause for pause in spoken.pauses if pause[0] > last.start]
            self._open, self._earliest = SpeechSpan(last.start, last.end, True, pauses), last.first
        finds: list[Find] = []
        for turn, before in zip(turns, [None, *turns], strict=False):
            for find in super()._finds(SpeechSpan(turn.start, turn.end), turn.first, turn.last):
                if before and finds and (finds[-1].word, finds[-1].end) == (find.word, before.end):
                    earlier = finds.pop()
                    confidence = max(earlier.confidence, find.confidence)
                    finds.append(replace(earlier, end=find.end, confidence=confidence))
                else:
                    finds.append(find)
        return finds

    def _merged(self, turns: list[_Turn]) -> list[_Turn]:
        if len(turns) == 1 or not self._finds_changes:
            return turns
        prints = [*map(self._voiceprint, turns)]
        while len(turns) > 1:
            ratios = [self._backend.llr(*each) for each in itertools.pairwise(prints)]
            if ratios[at := int(np.argmax(ratios))] < _SAME_SPEAKER:
                break
            turns[at : at + 2] = [
                replace(turns[at], end=turns[at + 1].end, last=turns[at + 1].last)
            ]
            prints[at : at + 2] = [prints[at] + prints[at + 1]]
        return turns

    def _voiceprint(self, turn: _Turn) -> Voiceprint:
        return self._scorer.voiceprint([as_recording(self.span(turn.first, turn.last), self.rate)])


def _pieces(spoken: SpeechSpan, first: float, last: float) -> list[_Turn]:
    """Cut at the pauses; and evenly where there is none for long, as a speaker may leave none."""
    pauses, start = [], spoken.start
    for before, after in [*spoken.pauses, (spoken.end, math.inf)]:
        is_inside = min(before - start, spoken.end - after) >= _SHORTEST_PIECE
        if after == math.inf or (is_inside and after - before >= _SHORTEST_PAUSE):
            count = math.ceil((before - start) / _LONGEST_PIECE)
            pauses += [
                (x, x) for x in np.linspace(start, before, count + 1)[1:-1].round(2).tolist()
            ]
            pauses.append((before, start := after))
    ends, starts = [x for x, _ in pauses], [spoken.start, *(x for _, x in pauses[:-1])]
    edges = [first, *(sum(pause) / 2 for pause in pauses[:-1]), last]
    return [*map(_Turn, edges, starts, ends, edges[1:])]


class Speakers:
    """The part of `Recognizer` that verifies and identifies speakers."""

    kind = "speakers"

    def __init__(self, model: Deployment) -> None:
        self.model, self.gallery = model, EnrolledSpeakers(model)
        self.decider, self.enrolments = Decider(self.gallery), self.gallery.enrolments

    def names(self) -> list[str]:
        return distinct(self.enrolments.all())

    def spelt(self, name: str) -> str:
        return speaker_name(name)

    def is_taken(self, name: str) -> bool:
        return self.enrolments.has(name)

    def enrolment(self, name: str) -> Enrolment:
        return self.gallery.speaker(speaker_name(name)).enrolment

    def enrol(self, name: str, clips: Sequence[Example], add: bool) -> Enrolled:
        return Enrolled(name, len(clips), add, self.gallery.enrol(name, clips, add))

    def require_erasable(self, name: str) -> None:
        if name not in self.enrolments.trained and not self.enrolments.has(name):
            self.gallery.speaker(name)
        if name in self.gallery.calibrations.speakers():
            raise UserError(
                f"'{name}' cannot be erased, as a calibration was learnt from their voice. "
                "Undo it (`sorilab calibrate RUN --undo`), and remove them then."
            )

    def answer(self, clips: Sequence[Example], false_reject: float | None) -> Answer:
        return self.decider.answer(Claim(clips, self.model), false_reject)

    def similarity(self, pair: Sequence[Sequence[Example]]) -> float:
        if self.model.is_ready:
            return self.gallery.backend.llr(*map(self.model.scorer.voiceprint, pair))
        verifier, sides = self.gallery.verifier, (pair, pair[::-1])
        return float(np.mean([verifier.scores(x, [verifier.embed(y)]) for x, y in sides]))

    def stream_threshold(self) -> float | None:
        """What a turn's score must pass by default. The ready verifier may still object."""
        if self.model.is_ready:
            return turn_threshold(len(self.enrolments.all()))
        if held_out := self.gallery.verifier.held_out:
            return held_out.threshold(max(USUAL_RATE, held_out.lowest_rate))
        return confidence_threshold(self.model.confidences, None)

    def listener(
        self, rate: int, threshold: float | None, false_reject: float | None, unknown: bool
    ) -> Listener:
        if unknown and self.enrolments.has(UNKNOWN):
            raise UserError(
                f"A speaker is enrolled as '{UNKNOWN}', so strangers cannot be marked so."
            )
        # This refuses a rate that is none, before any sound comes.
        confidence_threshold(None, false_reject)
        if threshold is None and self.stream_threshold() is None:
            raise UserError(NEEDS_A_THRESHOLD)

        def answer_to(clips: Sequence[Example]) -> Answer:
            claim = Claim(clips, self.model)
            if threshold is None:
                return self.decider.answer(claim, false_reject, is_turn=True)
            best, score, _ = self.decider.likeliest(claim)
            reason = "" if claim.seconds else NO_VOICE
            return Answer(best.name, score, threshold, score > threshold, reason)

        judge = judge_by(answer_to, self.model, threshold, UNKNOWN if unknown else None)
        return SpeakerListener(self.model, self.gallery.backend, rate, judge)
