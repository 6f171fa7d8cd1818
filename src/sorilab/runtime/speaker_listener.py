"""Who speaks when: an utterance is cut where its speaker changes, and each turn is named."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from sorilab.runtime.listener import Find
from sorilab.runtime.protocol import Deployment, NoReadyVerifier
from sorilab.runtime.recordings import as_recording
from sorilab.runtime.utterance_listener import Judge, Utterance, UtteranceListener
from sorilab.runtime.voiceprints import Backend, Voiceprint
from sorilab.terminal import log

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

    def __init__(self, model: Deployment, backend: Backend, rate: int, judge: Judge) -> None:
        super().__init__(model, rate, judge)
        self._scorer, self._backend, self._finds_changes = model.scorer, backend, True
        try:
            model.scorer.require_ready()
        except NoReadyVerifier as error:
            log.warning("Every short pause is taken for a change of speaker. %s", error)
            self._finds_changes = False

    def _finds(self, spoken: Utterance, start: float, end: float) -> list[Find]:
        turns = self._merged(_pieces(spoken, start, end))
        is_cut_off = spoken.end - spoken.start >= self._longest - self._pause
        if is_cut_off and len(turns) > 1 and end - turns[-1].start < _LONGEST_CARRIED_OVER:
            # It may go on, and is better judged whole.
            last = turns.pop()
            pauses = [each for each in spoken.pauses if each[0] > last.start]
            self._open, self._earliest = Utterance(last.start, last.end, True, pauses), last.first
        finds: list[Find] = []
        for turn, before in zip(turns, [None, *turns], strict=False):
            for find in super()._finds(Utterance(turn.start, turn.end), turn.first, turn.last):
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


def _pieces(spoken: Utterance, first: float, last: float) -> list[_Turn]:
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
    edges = [first, *(sum(each) / 2 for each in pauses[:-1]), last]
    return [*map(_Turn, edges, starts, ends, edges[1:])]
