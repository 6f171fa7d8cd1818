"""Listening with a model of cut clips: find each utterance between pauses, and ask the model."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sorilab.corpora.example import Example
from sorilab.runtime.listener import Find, Listener
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.recordings import as_recording
from sorilab.runtime.vocabulary import Vocabulary
from sorilab.sound.channels import to_mono
from sorilab.sound.voice_activity import LIKELY_ODDS, SURE_ODDS, speech_odds
from sorilab.sound.voice_net import HOP_SECONDS
from sorilab.terminal import log

# In the detector's frames: those judged at each step, and what it hears before and after them.
_STEP, _BEFORE, _AFTER = 20, 50, 12
_PAUSE_AFTER_A_WORD, _PAUSE_AFTER_A_PHRASE, _PAUSE_AFTER_A_SENTENCE = 0.2, 0.45, 0.6
_MARGIN_SECONDS, _LONGEST_SENTENCE, _LONGEST_WORD, _WORD_SLACK = 0.2, 15.0, 2.0, 0.8

Judge = Callable[[Example], tuple[str, float] | None]
"""An utterance's words or speaker, and the confidence; None to reject it."""


@dataclass
class Utterance:
    start: float
    end: float
    is_sure: bool = False
    pauses: list[tuple[float, float]] = field(default_factory=list)
    """The short ones within it."""


class UtteranceListener(Listener):
    """Sentences are cut at 15 s. Speech far longer than any known word is none of the words."""

    def __init__(self, model: Deployment, rate: int, judge: Judge) -> None:
        super().__init__(rate, _STEP * HOP_SECONDS)
        self._channel, self._judge = model.scorer.channel, judge
        self._of_words = not (model.enrols or model.connected)
        self._pause, self._longest = _PAUSE_AFTER_A_SENTENCE, _LONGEST_SENTENCE
        if self._of_words:
            known, trained = Vocabulary(model), model.surroundings.longest
            has_phrases = any(" " in each for each in known.words())
            self._pause = _PAUSE_AFTER_A_PHRASE if has_phrases else _PAUSE_AFTER_A_WORD
            trained = trained if np.isfinite(trained) else _LONGEST_WORD
            self._longest = max(trained, known.longest_enrolled()) + _WORD_SLACK
        self._open: Utterance | None = None
        self._earliest, self._has_passed_over = 0.0, False

    @property
    def tail(self) -> float:
        return self._pause + self.step + _AFTER * HOP_SECONDS

    def needed_from(self, now: float) -> float:
        context = now - (_BEFORE + _AFTER) * HOP_SECONDS
        if self._open is None or self._open.end - self._open.start > self._longest:
            return context
        return min(context, self._open.start - _MARGIN_SECONDS)

    def hear(self, times: list[float]) -> list[Find]:
        finds = []
        for time in times:
            first = time - (_STEP + _AFTER) * HOP_SECONDS
            for frame, odds in enumerate(self._odds(time)):
                finds += self._follow(round(first + frame * HOP_SECONDS, 2), odds)
        return finds

    def _odds(self, time: float) -> np.ndarray:
        heard = self.span(time - (_BEFORE + _STEP + _AFTER) * HOP_SECONDS, time)
        if not np.ptp(samples := to_mono(heard, self.rate, self._channel)):
            return np.full(_STEP, -np.inf)
        return speech_odds(samples, self.rate)[0][_BEFORE : _BEFORE + _STEP]

    def _follow(self, time: float, odds: float) -> list[Find]:
        spoken = self._open
        if odds > LIKELY_ODDS and time >= 0 and not (self._is_finished and time > self.seconds):
            spoken = self._open = spoken or Utterance(time, time)
            if time - spoken.end > 1.5 * HOP_SECONDS:
                spoken.pauses.append((spoken.end, time))
            spoken.end, spoken.is_sure = time, spoken.is_sure or odds > SURE_ODDS
        if spoken is None:
            return []
        is_full = not self._of_words and time - spoken.start >= self._longest
        if time - spoken.end < self._pause - 1e-6 and not is_full:
            return []
        self._open = None
        return self._judged(spoken, time) if spoken.is_sure else []

    def _judged(self, spoken: Utterance, now: float) -> list[Find]:
        start, self._earliest = max(spoken.start - _MARGIN_SECONDS, self._earliest), spoken.end
        if self._of_words and spoken.end - spoken.start > self._longest:
            if not self._has_passed_over:
                log.info("Speech too long for one word is passed over, as at %.1f s.", spoken.start)
            self._has_passed_over = True
            return []
        return self._finds(spoken, start, min(spoken.end + _MARGIN_SECONDS, now, self.seconds))

    def _finds(self, spoken: Utterance, start: float, end: float) -> list[Find]:
        """Of an utterance, which with its margins lasts from `start` to `end`."""
        samples = self.span(start, end)
        found = self._judge(as_recording(samples, self.rate)) if samples.any() else None
        return [Find(spoken.start, spoken.end, *found)] if found else []
