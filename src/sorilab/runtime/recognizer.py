"""Words and speakers from new audio, by any scorer."""

import functools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from sorilab.runtime.audio.examples import Example
from sorilab.runtime.audio.reading import read_blocks
from sorilab.runtime.audio.speech import holds_a_voice
from sorilab.runtime.decoding.grammar import Grammar, Phrases
from sorilab.runtime.enrolments import AlreadyEnrolled, Enrolled, changing, speaker_name
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import find_file
from sorilab.runtime.listening import Find, Listener, finds_in
from sorilab.runtime.ordering import distinct
from sorilab.runtime.probability import Odds
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.recordings import (
    Audio,
    lacks_a_voice,
    one_or_many,
    read_recordings,
    unheard,
    warn_of_a_low_rate,
)
from sorilab.runtime.rejection import NOTHING_TO_REJECT_BY, Answer
from sorilab.runtime.speakers import Speakers
from sorilab.runtime.terminal import log
from sorilab.runtime.verdicts import Claim, Verdict
from sorilab.runtime.words import Labels, Spotting, Words


@dataclass(frozen=True)
class Summary:
    """What a model knows.

    Attributes:
        kind: `words`, `labels`, `speakers`, or for a spotter `phrases`.
        names: Its words, labels, speakers or phrases.
        sample_rate: The rate that it works at.
        threshold: The default one of `stream`; None if the run has no validation trials.
        enrolled: Those of its names that were enrolled after training.
        can_enrol: Whether `enroll` can teach it more.
        can_listen: Whether it serves `listen` and `stream`.
        odds: Gives the `probability` of a confidence, and its inverse, `confidence_at`; None for
            speakers.
    """

    kind: str
    names: list[str]
    sample_rate: int
    threshold: float | None
    enrolled: list[str]
    can_enrol: bool
    can_listen: bool
    odds: Odds | None


def use_of(model: Deployment) -> Words | Speakers:
    """The part that serves this kind of model."""
    if model.enrols:
        return Speakers(model)
    if model.labels:
        return Labels(model)
    return Spotting(model) if model.spotter else Words(model)


class Recognizer:
    """A model in use, from a run or an exported file. Several threads may share it.

    An array is [time] or [time, channels]. It holds floats between -1 and 1, or integers at their
    type's full scale. Bad audio, or a method that the model cannot serve, raises `UserError`.
    """

    def __init__(self, model: Deployment) -> None:
        self._model, self._use = model, use_of(model)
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
        """Say which words were spoken, or for a run of classification which label fits.

        Args:
            audio: A path, or an array of samples.
            sample_rate: That of an array or a headerless file.
            reject: Give no answer where the model is unsure.
            phrases: Answer only one of these, given as a list or as a file of lines.
            words: Answer exactly this many words.

        Returns:
            The words, with spaces between them. It is empty for "none of these", for a sound with
                no voice, and for a rejected answer.

        Example:
            ```python
            run = sorilab.load("words")
            print(run.recognize("recordings/s00/3_1.wav", phrases=["3", "4"]))
            ```
        """
        self.require("text")
        if reject or self._model.spotter:
            return self.named(self.answer(audio, sample_rate, phrases=phrases, words=words))
        grammar, clips = self.grammar(phrases, words), self._read([audio], sample_rate)
        text = self._words.vocabulary.heard(clips, grammar, weighs=False)[0]
        return "" if lacks_a_voice(clips[0], self._model) else text

    def identify(
        self, audio: Audio, sample_rate: int | None = None, *, reject: bool = False
    ) -> str:
        """Say which enrolled speaker this is.

        Args:
            audio: A path, or an array of samples.
            sample_rate: That of an array or a headerless file.
            reject: Give no answer for a stranger.

        Returns:
            The likeliest speaker's name. It is empty for a sound with no voice, and for a rejected
                answer.

        Example:
            ```python
            door = sorilab.load("door")
            print(door.identify("recordings/s07/5_2.wav", reject=True))
            ```
        """
        self.require("speaker")
        if reject:
            return self.named(self.answer(audio, sample_rate))
        clips = self._read([audio], sample_rate)
        best = self._speakers.decider.likeliest(Claim(clips, self._model))[0]
        return "" if lacks_a_voice(clips[0], self._model) else best.name

    def lacks_a_voice(self, audio: Audio, sample_rate: int | None = None) -> bool:
        """Say whether a recording gets no answer because it clearly has no voice.

        Args:
            audio: A path, or an array of samples.
            sample_rate: That of an array or a headerless file.

        Returns:
            True if so. It is always false if the model was trained on such sounds.

        Example:
            ```python
            print(sorilab.load("words").lacks_a_voice("recordings/s00/3_1.wav"))
            ```
        """
        return lacks_a_voice(self._read([audio], sample_rate)[0], self._model)

    def answer(
        self,
        audio: Audio,
        sample_rate: int | None = None,
        *,
        false_reject: float | None = None,
        phrases: Phrases | None = None,
        words: int | None = None,
    ) -> Answer:
        """Give what `recognize` or `identify` would say, with its confidence.

        Args:
            audio: A path, or an array of samples.
            sample_rate: That of an array or a headerless file.
            false_reject: The percentage of validation clips that the threshold turns away. By
                default that is 7 for words; for speakers, it is set so that few strangers are
                named.
            phrases: Answer only one of these, given as a list or as a file of lines.
            words: Answer exactly this many words.

        Returns:
            The answer, which is true if it passes the threshold.

        Example:
            ```python
            answer = sorilab.load("words").answer("recordings/s00/3_1.wav")
            print(answer.best, answer.probability, answer.accepted)
            ```
        """
        grammar = self.grammar(phrases, words)
        clips = self._read([audio], sample_rate)
        if grammar is None:
            return self._use.answer(clips, false_reject)
        return self._words.answer(clips, false_reject, grammar)

    def grammar(self, phrases: Phrases | None, words: int | None) -> Grammar | None:
        """Check the `phrases` and `words` that `recognize` takes, before there is any audio."""
        if phrases is None and words is None:
            return None
        return self._words.grammar(phrases, words)

    def stream(
        self,
        sample_rate: int | None = None,
        *,
        threshold: float | None = None,
        false_reject: float | None = None,
        unknown: bool = False,
    ) -> Listener:
        """Start listening to sound as it arrives.

        Args:
            sample_rate: That of the blocks. It must be given.
            threshold: The confidence that a find must pass, in place of the run's own. At minus
                infinity, all but a spotter find every utterance, with an empty word for "none of
                these".
            false_reject: As in `answer`. By default, the threshold is one that was set for streams.
            unknown: Also find a stranger's turns, under the name `unknown`.

        Returns:
            A listener. `feed` it blocks of any size, and `finish` it at the end.

        Example:
            ```python
            samples, rate = soundfile.read("recordings/s00/3_1.wav")
            stream = sorilab.load("words").stream(rate)
            print(stream.feed(samples) + stream.finish())
            ```
        """
        if sample_rate is None:
            raise UserError("A stream needs the sample rate of its blocks.")
        if unknown and not self._model.enrols:
            raise UserError("Only a run of speakers can mark strangers as unknown.")
        if threshold is not None and (false_reject is not None or np.isnan(threshold)):
            raise UserError("Give a number as the threshold, or a false-reject rate, but not both.")
        warn_of_a_low_rate("The stream", sample_rate, self._model)
        return self._streaming.listener(sample_rate, threshold, false_reject, unknown)

    def listen(
        self,
        audio: str | os.PathLike[str] | np.ndarray,
        sample_rate: int | None = None,
        *,
        threshold: float | None = None,
        false_reject: float | None = None,
        unknown: bool = False,
    ) -> Iterator[Find]:
        """Find the words, or the speakers' turns, in a recording of any length.

        Args:
            audio: A path, or an array of samples.
            sample_rate: That of an array or a headerless file.
            threshold: As in `stream`.
            false_reject: As in `stream`.
            unknown: As in `stream`.

        Returns:
            The finds, each as soon as it is made.

        Example:
            ```python
            for find in sorilab.load("words").listen("recordings/s00/3_1.wav"):
                print(find.start, find.end, find.word)
            ```
        """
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

    @property
    def _streaming(self) -> Words | Speakers:
        """What makes its listeners."""
        return self._use

    @staticmethod
    def named(answer: Answer) -> str:
        """An answer's words or speaker if it is accepted, and otherwise nothing."""
        if answer.threshold is None:
            raise UserError(NOTHING_TO_REJECT_BY)
        return answer.best if answer else ""

    def embed(self, audio: Audio | Sequence[Audio], sample_rate: int | None = None) -> np.ndarray:
        """Give the vector that the model makes of a recording, before its last layer.

        Args:
            audio: One recording or a list of them, as paths or arrays.
            sample_rate: That of an array or a headerless file.

        Returns:
            [size] for one recording, and [recordings, size] for a list.

        Example:
            ```python
            print(sorilab.load("door").embed("recordings/s07/5_2.wav").shape)
            ```
        """
        recordings = one_or_many(audio)
        if (rows := self._model.scorer.embeddings(self._read(recordings, sample_rate))) is None:
            raise UserError(
                "This model has no embeddings. The networks, `linear`, `pretrained` and "
                "`ready_verifier` have; their files do if they are exported again."
            )
        return np.asarray(rows[0] if recordings[0] is audio else rows, np.float32)

    def seconds_of(self, audio: Audio, sample_rate: int | None = None) -> float:
        """Measure a recording, as this model reads it.

        Args:
            audio: A path, or an array of samples.
            sample_rate: That of an array or a headerless file.

        Returns:
            Its length in seconds, before any pause is cut.

        Example:
            ```python
            print(sorilab.load("words").seconds_of("recordings/s00/3_1.wav"))
            ```
        """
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
        """Learn a speaker or a word, and store it with the model.

        A name that is known already is refused, unless you give `replace` or `add`. So is a speaker
        with too little speech, such as one word.

        Args:
            name: The speaker's name, or the word.
            audio: One recording or a list of them, as paths or arrays.
            sample_rate: That of an array or a headerless file.
            replace: Discard this name's earlier enrolment.
            add: Add the recordings to this name's earlier enrolment.

        Returns:
            What was enrolled. As text, it is what the command prints.

        Example:
            ```python
            door = sorilab.load("door")
            takes = [f"recordings/s06/{digit}_1.wav" for digit in range(5)]
            print(door.enroll("Omar", takes))
            ```
        """
        name, enrolments = self._use.spelt(name), self._use.enrolments
        if replace and add:
            raise UserError("Either replace an enrolment or add to it, but not both.")
        clips = self._read(one_or_many(audio), sample_rate, name)
        with changing(self._model.store.folder):
            # A typed word's first recordings have nothing to be added to.
            add = add and self._use.is_taken(name) == enrolments.has(name)
            if add:
                if (earlier := enrolments.get(name)) is None:
                    raise UserError(f"'{name}' is not enrolled, so there is nothing to add to.")
                if not (clips := unheard(clips, earlier.sources)):
                    raise UserError(f"'{name}' was enrolled from these very recordings.")
            elif not replace and self._use.is_taken(name):
                raise AlreadyEnrolled(name)
            enrolled = self._use.enrol(name, clips, add)
        if enrolled.advice:
            log.info("%s", enrolled.advice)
        return enrolled

    def files_of(self, name: str) -> list[str]:
        """List the files that a speaker or a word was enrolled from.

        Args:
            name: The speaker's name, or the word.

        Returns:
            Their paths. It is empty if any of the recordings was an array.

        Example:
            ```python
            print(sorilab.load("door").files_of("Mina"))
            ```
        """
        return [source["path"] for source in self._use.enrolment(name).sources]

    def verify(
        self,
        name: str,
        audio: Audio | Sequence[Audio],
        sample_rate: int | None = None,
        *,
        false_accept: float | None = None,
        threshold: float | None = None,
    ) -> Verdict:
        """Decide whether this is the claimed speaker.

        Args:
            name: The enrolled speaker.
            audio: One recording, or a list of them to pool into one claim.
            sample_rate: That of an array or a headerless file.
            false_accept: The percentage of impostors that may pass; by default 1.
            threshold: Decide by this score alone. A sound with no voice still fails.

        Returns:
            The verdict, which is true only if the claim is accepted.

        Example:
            ```python
            verdict = sorilab.load("door").verify("Mina", "recordings/s07/5_2.wav")
            print(verdict.accepted, verdict.undecided, verdict.score)
            ```
        """
        name = self.require_enrolled(name)
        claim = Claim(self._read(one_or_many(audio), sample_rate), self._model)
        if threshold is None:
            return self._speakers.decider.judged(claim, [name], self._rate(false_accept))[name]
        return self._speakers.decider.at_threshold(claim, name, threshold)

    def verify_all(
        self,
        recordings: Sequence[Audio | Sequence[Audio]],
        sample_rate: int | None = None,
        *,
        names: Sequence[str] | None = None,
        false_accept: float | None = None,
    ) -> list[dict[str, Verdict]]:
        """Verify many recordings against many speakers.

        Args:
            recordings: The claims. Each is a recording, or a list of them to pool.
            sample_rate: That of arrays and headerless files.
            names: The speakers; by default, everyone who is enrolled.
            false_accept: The percentage of impostors that may pass; by default 1.

        Returns:
            For each claim, the verdicts by name.

        Example:
            ```python
            claims = ["recordings/s07/5_2.wav", "recordings/s00/3_1.wav"]
            for verdicts in sorilab.load("door").verify_all(claims):
                print(verdicts["Mina"].accepted)
            ```
        """
        claimed = self.speakers() if names is None else [*map(self.require_enrolled, names)]
        given = [*map(one_or_many, one_or_many(recordings))]  # type: ignore[arg-type]
        clips = iter(self._read([x for each in given for x in each], sample_rate))
        claims = (Claim([next(clips) for _ in each], self._model) for each in given)
        return [
            self._speakers.decider.judged(claim, claimed, self._rate(false_accept))
            for claim in claims
        ]

    def similarity(self, one: Audio, other: Audio, sample_rate: int | None = None) -> float:
        """Compare the voices in two recordings, with nobody enrolled.

        Args:
            one: A path, or an array of samples.
            other: Another.
            sample_rate: That of arrays and headerless files.

        Returns:
            The mean of each one's score against the other. Higher means more alike.

        Example:
            ```python
            door = sorilab.load("door")
            print(door.similarity("recordings/s07/5_2.wav", "recordings/s00/3_1.wav"))
            ```
        """
        return self._speakers.similarity(
            [self._read([x], sample_rate, "speaker") for x in (one, other)]
        )

    def undo_calibration(self) -> None:
        """Go back to how the run was before its last calibration.

        Example:
            ```python
            run = sorilab.load("speakers")
            run.calibrate("colleagues", false_accept=5)
            run.undo_calibration()
            ```
        """
        with changing(self._model.store.folder):
            self._speakers.gallery.calibrations.pop()

    def summary(self) -> Summary:
        """Describe the model.

        Returns:
            Its kind, its names, its sample rate, its threshold for streams, and what it can do.

        Example:
            ```python
            print(sorilab.load("words").summary().sample_rate)
            ```
        """
        use, model = self._use, self._model
        can_enrol = model.enrols or (use.kind == "words" and model.templates is not None)
        enrolments = use.enrolments.all() if can_enrol else {}
        return Summary(
            use.kind,
            use.names(),
            model.usual_rate,
            use.stream_threshold(),
            enrolled=distinct(name for name, enrolment in enrolments.items() if enrolment.id),
            can_enrol=can_enrol,
            can_listen=not model.surroundings.is_for_sounds,
            odds=None if model.enrols else model.odds,
        )

    def speakers(self) -> list[str]:
        """List the enrolled speakers.

        Returns:
            Their names.

        Example:
            ```python
            print(sorilab.load("door").speakers())
            ```
        """
        return self._speakers.names()

    def words(self) -> list[str]:
        """List the words and phrases that the model knows.

        Returns:
            The trained ones and the enrolled ones.

        Example:
            ```python
            print(sorilab.load("words").words())
            ```
        """
        return self._words.names()

    def add(self, word: str) -> None:
        """Add a word or a phrase by its text, to a run that was created from typed words.

        Args:
            word: As it is usually written.

        Example:
            ```python
            lights = sorilab.create("lights", words=["lights on", "lights off"], language="en")
            lights.add("warmer")
            ```
        """
        raise UserError(
            "Only a run from `sorilab create --words` takes a word by its text. Add it there and "
            "export again, or `enroll` recordings of it."
        )

    def remove(self, name: str) -> None:
        """Remove a word, or erase a speaker's voice.

        If a voice cannot be erased, nothing is removed, and the error says what to do.

        Args:
            name: The speaker's name, or the word.

        Example:
            ```python
            sorilab.load("door").remove("Mina")
            ```
        """
        with changing(self._model.store.folder):
            if isinstance(self._use, Words):
                self._use.remove(name)
            else:
                self._use.require_erasable(name := speaker_name(name))
                self._erase(name)

    def threshold(self, false_accept: float | None = None, *, name: str | None = None) -> float:
        """Give the score that a verifier's claims must pass.

        Args:
            false_accept: The percentage of impostors that may pass; by default 1. A rate that the
                trials are too few to show is refused.
            name: Give the threshold in a verdict on this speaker.

        Returns:
            The threshold, on the model's own scale.

        Example:
            ```python
            print(sorilab.load("door").threshold(0.5))
            ```
        """
        enrolled = None if name is None else self.require_enrolled(name)
        return self._speakers.decider.threshold(enrolled, self._rate(false_accept))

    def require(self, classes: str) -> None:
        """Refuse unless the run's classes are `text`, or `speaker`, as asked."""
        if self._model.enrols != (classes == "speaker"):
            knows, task = (
                ("speakers", "recognition")
                if classes == "text"
                else ("labels" if self._model.labels else "words", "verification")
            )
            raise UserError(f"This run knows {knows}; for that command, train with task={task}.")

    def require_enrolled(self, name: str) -> str:
        """Refuse a name that is not enrolled. Returns it as it is stored."""
        return self._speakers.gallery.speaker(speaker_name(name)).name

    def _erase(self, name: str) -> None:
        """A subclass knows what becomes of a speaker who came with the model."""
        self._speakers.gallery.remove(name)

    @property
    def _words(self) -> Words:
        self.require("text")
        return cast(Words, self._use)

    @property
    def _speakers(self) -> Speakers:
        self.require("speaker")
        return cast(Speakers, self._use)

    def _rate(self, false_accept: float | None) -> float | None:
        """An exported file may have been given one."""
        return self._false_accept if false_accept is None else false_accept

    def _read(
        self, recordings: Sequence[Audio], sample_rate: int | None, speaker: str = ""
    ) -> list[Example]:
        return read_recordings(recordings, self._model, sample_rate, speaker)
