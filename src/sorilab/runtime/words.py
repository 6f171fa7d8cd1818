"""Using a model of words, of labels or a spotter: on single recordings, and on streams."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sorilab.runtime.audio.examples import Example
from sorilab.runtime.audio.nearest_voice import WordLimits
from sorilab.runtime.decoding.grammar import Grammar, Phrases
from sorilab.runtime.enrolments import Enrolled, Enrolment, Enrolments
from sorilab.runtime.errors import UserError
from sorilab.runtime.listening import (
    NEEDS_A_THRESHOLD,
    Listener,
    UtteranceListener,
    WindowListener,
    WordListener,
    judge_by,
)
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.recordings import (
    have_voices,
    lacks_a_voice,
    read_to_add_to,
)
from sorilab.runtime.rejection import NO_VOICE, NO_WORD, Answer, confidence_threshold
from sorilab.runtime.vocabulary import Vocabulary

# For a run with no threshold from streams. The usual rate is of clean clips, and under noise it
# would turn away a quarter of the words.
_FALSE_REJECT_IN_STREAMS = 1
# In seconds, for words whose cores were not measured.
_PAUSE_AFTER_A_WORD, _PAUSE_AFTER_A_PHRASE, _LONGEST_WORD, _WORD_SLACK = 0.24, 0.6, 2.0, 0.4


class Words:
    """The part of `Recognizer` that recognises words."""

    kind = "words"

    def __init__(self, model: Deployment) -> None:
        self.model, self.vocabulary = model, Vocabulary(model)

    @property
    def enrolments(self) -> Enrolments:
        return self.vocabulary.enrolments

    def names(self) -> list[str]:
        return self.vocabulary.words()

    def spelt(self, name: str) -> str:
        return self.vocabulary.spelt(name)

    def enrolment(self, name: str) -> Enrolment:
        return self.enrolments.all()[self.vocabulary.require_known(name)]

    def enrol(self, name: str, clips: Sequence[Example], add: bool) -> Enrolled:
        first = read_to_add_to(self.enrolment(name).sources, self.model, name) if add else []
        self.vocabulary.enrol(name, [*first, *clips])
        return Enrolled(name, len(clips), add)

    def grammar(self, phrases: Phrases | None, words: int | None) -> Grammar:
        return Grammar.of(phrases, words, self.names())

    def is_taken(self, name: str) -> bool:
        """Whether enrolling it would discard recordings. A word that is only typed has none."""
        return self.enrolments.has(name) and not self.vocabulary.is_only_typed(name)

    def answer(
        self, clips: Sequence[Example], false_reject: float | None, grammar: Grammar | None = None
    ) -> Answer:
        answer = self._judged(clips, self._threshold(false_reject), grammar)
        if self.model.surroundings.is_for_sounds or have_voices(clips, self.model)[0]:
            return answer
        return replace(answer, accepted=False, reason=NO_VOICE, probability=self._chance(-np.inf))

    def _judged(
        self, clips: Sequence[Example], threshold: float | None, grammar: Grammar | None = None
    ) -> Answer:
        best, confidence = self.vocabulary.heard(clips, grammar, weighs=True)
        if not best:
            return Answer(best, confidence, threshold, False, NO_WORD, self._chance(-np.inf))
        passes = bool(threshold is None or confidence > threshold)
        return Answer(best, confidence, threshold, passes, "", self._chance(confidence))

    def _chance(self, confidence: float) -> float | None:
        return self.model.odds.probability(confidence) if self.model.odds else None

    def remove(self, name: str) -> None:
        self.vocabulary.remove(self.spelt(name))

    def stream_threshold(self) -> float | None:
        """What a find's confidence must pass by default."""
        if self.model.listen_threshold is not None:
            return self.model.listen_threshold
        return self._threshold(
            _FALSE_REJECT_IN_STREAMS if self.model.none_confidences is None else None
        )

    def listener(
        self, rate: int, threshold: float | None, false_reject: float | None, unknown: bool
    ) -> Listener:
        model = self.model
        if model.surroundings.is_for_sounds:
            raise UserError(
                "`listen` finds speech, and this run knows other sounds. Cut the recording into "
                "clips, and use `recognize`."
            )
        least = self.stream_threshold() if false_reject is None else self._threshold(false_reject)
        if least is None and threshold is None:
            raise UserError(NEEDS_A_THRESHOLD)
        judge = judge_by(lambda clips: self._judged(clips, least), model, threshold)
        if model.connected or model.labels:
            return UtteranceListener(model, rate, judge)
        return WordListener(model, rate, judge, self.word_limits())

    def word_limits(self) -> WordLimits:
        """As training measured them, with room for any words that were enrolled since."""
        rule, later = self.model.surroundings, self.vocabulary.enrolled_seconds()
        longest = (rule.longest if math.isfinite(rule.longest) else _LONGEST_WORD) + _WORD_SLACK
        limits = rule.words or WordLimits(_PAUSE_AFTER_A_WORD, longest)
        has_phrases = any(" " in word for word in (later if rule.words else self.names()))
        return WordLimits(
            max(limits.pause, _PAUSE_AFTER_A_PHRASE * has_phrases),
            max([limits.longest, *(seconds + _WORD_SLACK for seconds in later.values())]),
        )

    def _threshold(self, false_reject: float | None) -> float | None:
        model = self.model
        found = confidence_threshold(model.confidences, false_reject, model.none_confidences)
        if found is None and false_reject is not None and model.listen_threshold is not None:
            raise UserError("This run has heard no recordings, so it knows no false-reject rate.")
        return model.listen_threshold if found is None else found


class Labels(Words):
    """The part of `Recognizer` that gives a clip one of a corpus's labels."""

    kind = "labels"

    def spelt(self, name: str) -> str:
        raise UserError("Labels are learnt only by training; add the clips to the corpus.")

    def grammar(self, phrases: Phrases | None, words: int | None) -> Grammar:
        if words is not None:
            raise UserError("A clip has one label, so there is no count of words to give.")
        return super().grammar(phrases, words)


class Spotting(Words):
    """The part of `Recognizer` that finds a spotter's phrases anywhere in a sound."""

    kind = "phrases"

    def __init__(self, model: Deployment) -> None:
        super().__init__(model)
        assert model.spotter
        self._spotter = model.spotter

    def grammar(self, phrases: Phrases | None, words: int | None) -> Grammar:
        raise UserError("A spotter finds its phrases anywhere, and takes no list or count.")

    def answer(
        self, clips: Sequence[Example], false_reject: float | None, grammar: Grammar | None = None
    ) -> Answer:
        """The recording is heard as a stream. The confidence is that of its weakest find."""
        sound, threshold = clips[0].sources[0].read(), self._spotter.threshold
        listener = self.listener(sound.rate, None, false_reject, False)
        finds = listener.feed(sound.samples.T) + listener.finish()
        if lacks_a_voice(clips[0], self.model):
            return Answer("", -np.inf, threshold, False, NO_VOICE, self._chance(-np.inf))
        if not finds:
            return Answer("", -np.inf, threshold, False, NO_WORD, self._chance(-np.inf))
        best = " ".join(find.word for find in finds)
        weakest = min(find.confidence for find in finds)
        return Answer(best, weakest, threshold, True, "", self._chance(weakest))

    def stream_threshold(self) -> float | None:
        return self._spotter.threshold

    def listener(
        self, rate: int, threshold: float | None, false_reject: float | None, unknown: bool
    ) -> Listener:
        if false_reject is not None:
            raise UserError("A spotter's threshold is set by false alarms; give a threshold.")
        threshold = self._spotter.threshold if threshold is None else threshold
        return WindowListener(self.model, self._spotter, rate, threshold)
