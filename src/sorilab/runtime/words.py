"""Using a model of words, of labels or a spotter: on single recordings, and on streams."""

from collections.abc import Sequence

import numpy as np

from sorilab.runtime.audio.examples import Example
from sorilab.runtime.decoding.grammar import Grammar, Phrases
from sorilab.runtime.enrolments import Enrolled, Enrolment, Enrolments
from sorilab.runtime.errors import UserError
from sorilab.runtime.listening import (
    NEEDS_A_THRESHOLD,
    Listener,
    UtteranceListener,
    WindowListener,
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

# The usual rate is of clean clips. Under noise, it would turn away a quarter of the words.
_FALSE_REJECT_IN_STREAMS = 1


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

    def answer(
        self, clips: Sequence[Example], false_reject: float | None, grammar: Grammar | None = None
    ) -> Answer:
        best, confidence = self.vocabulary.heard(clips, grammar, weighs=True)
        threshold = self._threshold(false_reject)
        if not (self.model.surroundings.is_for_sounds or have_voices(clips, self.model)[0]):
            return Answer(best, confidence, threshold, False, NO_VOICE)
        if not best:
            return Answer(best, confidence, threshold, False, NO_WORD)
        return Answer(
            best, confidence, threshold, bool(threshold is None or confidence > threshold)
        )

    def remove(self, name: str) -> None:
        self.vocabulary.remove(self.spelt(name))

    def stream_threshold(self) -> float | None:
        """What a find's confidence must pass by default."""
        return self._threshold(self._stream_rate())

    def listener(
        self, rate: int, threshold: float | None, false_reject: float | None, unknown: bool
    ) -> Listener:
        if self.model.surroundings.is_for_sounds:
            raise UserError(
                "`listen` finds speech, and this run knows other sounds. Cut the recording into "
                "clips, and use `recognize`."
            )
        false_reject = self._stream_rate() if false_reject is None else false_reject
        if self._threshold(false_reject) is None and threshold is None:
            raise UserError(NEEDS_A_THRESHOLD)
        judge = judge_by(lambda clips: self.answer(clips, false_reject), self.model, threshold)
        return UtteranceListener(self.model, rate, judge)

    def _threshold(self, false_reject: float | None) -> float | None:
        model = self.model
        return confidence_threshold(model.confidences, false_reject, model.none_confidences)

    def _stream_rate(self) -> float | None:
        return _FALSE_REJECT_IN_STREAMS if self.model.none_confidences is None else None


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
            return Answer("", -np.inf, threshold, False, NO_VOICE)
        if not finds:
            return Answer("", -np.inf, threshold, False, NO_WORD)
        best = " ".join(find.word for find in finds)
        return Answer(best, min(find.confidence for find in finds), threshold, True)

    def stream_threshold(self) -> float | None:
        return self._spotter.threshold

    def listener(
        self, rate: int, threshold: float | None, false_reject: float | None, unknown: bool
    ) -> Listener:
        if false_reject is not None:
            raise UserError("A spotter's threshold is set by false alarms; give a threshold.")
        threshold = self._spotter.threshold if threshold is None else threshold
        return WindowListener(self.model.scorer, self._spotter, rate, threshold)
