"""Words and speakers from new audio, by any scorer."""

import functools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sorilab.corpora.example import Example
from sorilab.errors import UserError
from sorilab.ordering import distinct
from sorilab.paths import find_file
from sorilab.runtime import rejection
from sorilab.runtime.decider import Claim, Decider
from sorilab.runtime.enrolled import Enrolled
from sorilab.runtime.enrolments import AlreadyEnrolled, speaker_name
from sorilab.runtime.gallery import Gallery
from sorilab.runtime.grammar import Grammar, Phrases
from sorilab.runtime.listener import Find, Listener, finds_in
from sorilab.runtime.listening import listener_for, usual_threshold
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.recordings import (
    Audio,
    have_voices,
    one_or_many,
    read_recordings,
    read_to_add_to,
    unheard,
)
from sorilab.runtime.rejection import Answer
from sorilab.runtime.store import changing
from sorilab.runtime.surroundings import is_voiceless
from sorilab.runtime.verdicts import Verdict
from sorilab.runtime.vocabulary import Vocabulary
from sorilab.sound.reading import read_blocks
from sorilab.sound.voice_activity import holds_a_voice
from sorilab.terminal import log


@dataclass(frozen=True)
class Summary:
    """A model's `kind` is `words`, `speakers`, or for a spotter `phrases`.

    Its `threshold` is the usual one of `stream`; None if nothing was held out.
    """

    kind: str
    names: list[str]
    sample_rate: int
    threshold: float | None


class Recognizer:
    """A model in use. Several threads may share it.

    `sample_rate` is that of arrays and headerless files; other files give their own.
    """

    def __init__(self, model: Deployment) -> None:
        self._model, self._gallery = model, Gallery(model)
        self._decider, self._vocabulary = Decider(self._gallery), Vocabulary(model)
        self._false_accept: float | None = None

    def warm_up(self) -> None:
        """Load the detector of speech now, so that the first answer is as quick as the rest."""
        holds_a_voice(np.ones(8000), 8000)

    def recognize(
        self,
        audio: Audio,
        sample_rate: int | None = None,
        *,
        reject: bool = False,
        phrases: Phrases | None = None,
        words: int | None = None,
    ) -> str:
        """The words that were said, with spaces between them. Empty for "none of these", and
        for a sound with no voice; and with `reject`, if unsure.

        The answer can be limited to one of `phrases` (a list, or a file's lines), or to a number
        of `words`.
        """
        self.require("text")
        if reject or self._model.spotter:
            return self.named(self.answer(audio, sample_rate, phrases=phrases, words=words))
        grammar, clips = self.grammar(phrases, words), self._read([audio], sample_rate)
        text = self._vocabulary.heard(clips, grammar, weighs=False)[0]
        return "" if self._is_voiceless(clips) else text

    def identify(
        self, audio: Audio, sample_rate: int | None = None, *, reject: bool = False
    ) -> str:
        """The enrolled speaker who is most like this one. Empty for a sound with no voice; and
        with `reject`, for a stranger."""
        self.require("speaker")
        if reject:
            return self.named(self.answer(audio, sample_rate))
        clips = self._read([audio], sample_rate)
        best = self._decider.likeliest(Claim(clips, self._model))[0]
        return "" if self._is_voiceless(clips) else best.name

    def lacks_a_voice(self, audio: Audio, sample_rate: int | None = None) -> bool:
        """Whether it gets no answer because it clearly has no voice.

        Never, if the model was trained on such sounds.
        """
        return self._is_voiceless(self._read([audio], sample_rate))

    def answer(
        self,
        audio: Audio,
        sample_rate: int | None = None,
        *,
        false_reject: float | None = None,
        phrases: Phrases | None = None,
        words: int | None = None,
    ) -> Answer:
        """What `recognize` or `identify` would say, with its confidence.

        The threshold turns away `false_reject` percent of the held-out clips. By default that is
        7 for words; for speakers, it is set so that few strangers are named.
        """
        grammar = self.grammar(phrases, words)
        if (spotter := self._model.spotter) is None:
            return self._answer(self._read([audio], sample_rate), false_reject, grammar)
        sound = (clips := self._read([audio], sample_rate))[0].sources[0].read()
        finds = [*self.listen(sound.samples.T, sound.rate, false_reject=false_reject)]
        if self._is_voiceless(clips):
            return Answer("", -np.inf, spotter.threshold, False, rejection.NO_VOICE)
        confidence = min((each.confidence for each in finds), default=-np.inf)
        best = " ".join(each.word for each in finds)
        return Answer(
            best, confidence, spotter.threshold, bool(best), rejection.NO_WORD * (not best)
        )

    def _answer(
        self, clips: Sequence[Example], false_reject: float | None, grammar: Grammar | None = None
    ) -> Answer:
        model = self._model
        if model.enrols:
            return self._decider.answer(Claim(clips, model), false_reject)
        best, confidence = self._vocabulary.heard(clips, grammar, weighs=True)
        threshold = rejection.confidence_threshold(
            model.confidences, false_reject, model.none_confidences
        )
        accepted = bool(best and (threshold is None or confidence > threshold))
        answer = Answer(best, confidence, threshold, accepted, rejection.NO_WORD * (not best))
        if not have_voices(clips, model)[0]:
            return replace(answer, accepted=False, reason=rejection.NO_VOICE)
        return answer

    def grammar(self, phrases: Phrases | None, words: int | None) -> Grammar | None:
        """Check the limits that `recognize` takes, before there is any audio."""
        if phrases is None and words is None:
            return None
        if self._model.spotter:
            raise UserError("A spotter finds its phrases anywhere, and takes no list or count.")
        return Grammar.of(phrases, words, self.words())

    def stream(
        self,
        sample_rate: int | None = None,
        *,
        threshold: float | None = None,
        false_reject: float | None = None,
        unknown: bool = False,
    ) -> Listener:
        """Start listening: `feed` it blocks of any size, and `finish` it at the end.

        `sample_rate` is that of the blocks, and must be given. A `threshold` on the confidence
        replaces the run's own. `false_reject` is as in `answer`, but for words it is 1 by default.
        With a `threshold` of minus infinity, all but a spotter find every utterance, with no word
        for "none of these". With `unknown`, a stranger's turn is found too, under that name.
        """
        if sample_rate is None:
            raise UserError("A stream needs the sample rate of its blocks.")
        limits = threshold, false_reject, unknown
        return listener_for(self._gallery, self._answer, sample_rate, *limits)

    def listen(
        self,
        audio: str | os.PathLike[str] | np.ndarray,
        sample_rate: int | None = None,
        *,
        threshold: float | None = None,
        false_reject: float | None = None,
        unknown: bool = False,
    ) -> Iterator[Find]:
        """Each find in a file of any length, or in samples, as `stream` makes it."""
        if isinstance(audio, str | os.PathLike):
            path = find_file(Path(), os.fspath(audio))
            blocks = ((x.T, y) for x, y in read_blocks(path, sample_rate or self._model.raw_rate))
        elif sample_rate is None:
            raise UserError("An array of samples needs its sample_rate.")
        else:
            is_across = np.ndim(audio) == 2 and len(audio) < np.shape(audio)[1]
            blocks = ((np.transpose(x) if is_across else x, sample_rate) for x in [audio])
        start = functools.partial(
            self.stream, threshold=threshold, false_reject=false_reject, unknown=unknown
        )
        return finds_in(blocks, start)

    @staticmethod
    def named(answer: Answer) -> str:
        """An answer's words or speaker if it is accepted, and otherwise nothing."""
        if answer.threshold is None:
            raise UserError(rejection.NOTHING_TO_REJECT_BY)
        return answer.best if answer else ""

    def seconds_of(self, audio: Audio, sample_rate: int | None = None) -> float:
        """The length of a recording, as this run reads it."""
        return self._read([audio], sample_rate)[0].sources[0].audio.seconds

    def enroll(
        self,
        name: str,
        audio: Audio | Sequence[Audio],
        sample_rate: int | None = None,
        *,
        replace: bool = False,
        add: bool = False,
    ) -> Enrolled:
        """Learn a speaker, or a word, from one recording or many, and store it in the run's folder.

        A name that is known already is refused, unless you `replace` its enrolment, or `add` to it.
        So is a speaker with under a second of speech.
        """
        model = self._model
        enrolments = (self._gallery if model.enrols else self._vocabulary).enrolments
        name = speaker_name(name) if model.enrols else self._vocabulary.spelt(name)
        if replace and add:
            raise UserError("Either replace an enrolment or add to it, but not both.")
        clips = self._read(one_or_many(audio), sample_rate, name)
        with changing(model.store.folder):
            if add:
                if (earlier := enrolments.get(name)) is None:
                    raise UserError(f"'{name}' is not enrolled, so there is nothing to add to.")
                if not (clips := unheard(clips, earlier.sources)):
                    raise UserError(f"'{name}' was enrolled from these very recordings.")
            elif not replace and enrolments.has(name):
                raise AlreadyEnrolled(name)
            if not model.enrols:
                first = read_to_add_to(earlier.sources, model, name) if add and earlier else []
                self._vocabulary.enrol(name, first + clips)
                return Enrolled(name, len(clips), add)
            enrolled = Enrolled(name, len(clips), add, self._gallery.enrol(name, clips, add))
        log.info("%s", enrolled.advice)
        return enrolled

    def files_of(self, name: str) -> list[str]:
        """Those that a speaker or a word was enrolled from; none, if any was not a file."""
        if self._model.enrols:
            enrolment = self._gallery.enrolments.all()[self.require_enrolled(name)]
        else:
            enrolment = self._vocabulary.enrolments.all()[self._vocabulary.require_known(name)]
        return [each["path"] for each in enrolment.sources]

    def verify(
        self,
        name: str,
        audio: Audio | Sequence[Audio],
        sample_rate: int | None = None,
        *,
        false_accept: float | None = None,
        threshold: float | None = None,
    ) -> Verdict:
        """Is this `name`? Several recordings are pooled into one claim.

        `false_accept` percent of impostors may pass, and by default that is 1. A `threshold` on the
        score decides alone, but a sound with no voice never passes.
        """
        name = self.require_enrolled(name)
        claim = Claim(self._read(one_or_many(audio), sample_rate), self._model)
        if threshold is None:
            return self._decider.judged(claim, [name], self._rate(false_accept))[name]
        return self._decider.at_threshold(claim, name, threshold)

    def verify_all(
        self,
        recordings: Sequence[Audio | Sequence[Audio]],
        sample_rate: int | None = None,
        *,
        names: Sequence[str] | None = None,
        false_accept: float | None = None,
    ) -> list[dict[str, Verdict]]:
        """For each recording, or list of them, `verify`'s verdict on each of `names`; by default,
        on everyone."""
        claimed = self.speakers() if names is None else [*map(self.require_enrolled, names)]
        given = [*map(one_or_many, one_or_many(recordings))]  # type: ignore[arg-type]
        clips = iter(self._read([x for each in given for x in each], sample_rate))
        claims = (Claim([next(clips) for _ in each], self._model) for each in given)
        return [self._decider.judged(each, claimed, self._rate(false_accept)) for each in claims]

    def similarity(self, one: Audio, other: Audio, sample_rate: int | None = None) -> float:
        """How alike two recordings' voices are: the mean of each one's score against the other."""
        self.require("speaker")
        if self._model.is_ready:
            pair = (self._read([each], sample_rate, "speaker") for each in (one, other))
            return self._gallery.backend.llr(*map(self._model.scorer.voiceprint, pair))
        verifier, scores = self._gallery.verifier, []
        for enrolled, tested in ((one, other), (other, one)):
            state = verifier.embed(self._read([enrolled], sample_rate, "speaker"))
            scores.append(verifier.scores(self._read([tested], sample_rate), [state]))
        return float(np.mean(scores))

    def undo_calibration(self) -> None:
        """Go back to how the run was before its last calibration."""
        with changing(self._model.store.folder):
            self._gallery.calibrations.pop()

    def summary(self) -> Summary:
        """What it knows, and how it listens."""
        model = self._model
        kind = "speakers" if model.enrols else "phrases" if model.spotter else "words"
        names = self.speakers() if model.enrols else self.words()
        return Summary(kind, names, model.usual_rate, usual_threshold(self._gallery))

    def speakers(self) -> list[str]:
        """The names of those who are enrolled."""
        self.require("speaker")
        return distinct(self._gallery.enrolments.all())

    def words(self) -> list[str]:
        """The words and phrases that the run knows, trained or enrolled."""
        self.require("text")
        return self._vocabulary.words()

    def remove(self, name: str) -> None:
        """Take a word out of the run's folder, or erase a speaker's voice from it.

        If a voice cannot be erased, nothing is removed, and the error says what would do it.
        """
        with changing(self._model.store.folder):
            if not self._model.enrols:
                self._vocabulary.remove(name)
                return
            enrolments, name = self._gallery.enrolments, speaker_name(name)
            if name not in enrolments.trained and not enrolments.has(name):
                self.require_enrolled(name)
            if name in self._gallery.calibrations.speakers():
                raise UserError(
                    f"'{name}' cannot be erased, as a calibration was learnt from their voice. "
                    "Undo it (`sorilab calibrate RUN --undo`), and remove them then."
                )
            self._erase(name)

    def threshold(self, false_accept: float | None = None, *, name: str | None = None) -> float:
        """The model's own, for `false_accept` percent; by default 1.

        With a `name`, it is the one in a verdict on that speaker. A rate is refused if the trials
        are too few to show it.
        """
        enrolled = None if name is None else self.require_enrolled(name)
        return self._decider.threshold(enrolled, self._rate(false_accept))

    def require(self, classes: str) -> None:
        """Refuse unless the run's classes are `text`, or `speaker`, as asked."""
        if self._model.enrols != (classes == "speaker"):
            knows, task = (
                ("speakers", "recognition") if classes == "text" else ("words", "verification")
            )
            raise UserError(f"This run knows {knows}; for that command, train with task={task}.")

    def require_enrolled(self, name: str) -> str:
        """Refuse a name that is not enrolled. Returns it as it is stored."""
        self.require("speaker")
        return self._gallery.speaker(speaker_name(name)).name

    def _erase(self, name: str) -> None:
        """A subclass knows what becomes of a speaker who came with the model."""
        self._gallery.remove(name)

    def _is_voiceless(self, clips: Sequence[Example]) -> bool:
        model = self._model
        return model.surroundings.spoken and is_voiceless(clips[0], model.scorer.channel)

    def _rate(self, false_accept: float | None) -> float | None:
        """An exported file may have been given one."""
        return self._false_accept if false_accept is None else false_accept

    def _read(
        self, recordings: Sequence[Audio], sample_rate: int | None, speaker: str = ""
    ) -> list[Example]:
        return read_recordings(recordings, self._model, sample_rate, speaker)
