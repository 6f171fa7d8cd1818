"""Words and speakers from new audio, by any scorer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sorilab.corpora.example import Example
from sorilab.errors import UserError
from sorilab.ordering import distinct
from sorilab.runtime import rejection
from sorilab.runtime.advice import advice_for
from sorilab.runtime.decisions import Decider
from sorilab.runtime.enrolments import speaker_name
from sorilab.runtime.gallery import Gallery
from sorilab.runtime.guard import Verdict
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.recordings import Audio, have_voices, one_or_many, read_recordings
from sorilab.runtime.rejection import Answer
from sorilab.sound.voice_activity import holds_a_voice
from sorilab.terminal import log


class Recognizer:
    """A model in use. Several threads may share it.

    `sample_rate` is that of arrays and headerless files; other files give their own.
    """

    def __init__(self, model: Deployment) -> None:
        self._model, self._gallery = model, Gallery(model)
        self._decider = Decider(self._gallery)
        # Load the detector now, so that the first answer is as quick as the rest.
        holds_a_voice(np.ones(8000), 8000)

    def recognize(
        self, audio: Audio, sample_rate: int | None = None, *, reject: bool = False
    ) -> str:
        """The words that were said, with spaces between them. Empty for "none of these"; and with
        `reject`, if unsure.
        """
        self.require("text")
        if reject:
            return self.named(self.answer(audio, sample_rate))
        return self._model.scorer.transcribe(self._read([audio], sample_rate))[0]

    def identify(
        self, audio: Audio, sample_rate: int | None = None, *, reject: bool = False
    ) -> str:
        """The enrolled speaker who is most like this one. With `reject`, empty for a stranger."""
        self.require("speaker")
        if reject:
            return self.named(self.answer(audio, sample_rate))
        return self._decider.likeliest(self._read([audio], sample_rate))[0]

    def answer(
        self, audio: Audio, sample_rate: int | None = None, *, false_reject: float | None = None
    ) -> Answer:
        """What `recognize` or `identify` would say, with its confidence.

        The threshold turns away `false_reject` percent of the held-out clips. By default that is
        7 for words; for speakers, about as many as the strangers whom it would name.
        """
        clips, model = self._read([audio], sample_rate), self._model
        if model.enrols:
            best, confidence = self._decider.likeliest(clips)
        else:
            best = model.scorer.transcribe(clips)[0]
            confidence = float(model.scorer.confidences(clips)[0])
        if model.enrols and self._decider.can_verify(best):
            answer = self._decider.verified(best, clips, false_reject)
        else:
            threshold = rejection.confidence_threshold(
                model.confidences, false_reject, model.none_confidences
            )
            accepted = bool(best and (threshold is None or confidence > threshold))
            answer = Answer(best, confidence, threshold, accepted, rejection.NO_WORD * (not best))
        if not have_voices(clips, model)[0]:
            return replace(answer, accepted=False, reason=rejection.NO_VOICE)
        return answer

    @staticmethod
    def named(answer: Answer) -> str:
        """An answer's words or speaker if it is accepted, and otherwise nothing."""
        if answer.threshold is None:
            raise UserError(
                "This run has no held-out confidences to reject by. Train it again, with "
                "data.validate=true."
            )
        return answer.best if answer else ""

    def seconds_of(self, audio: Audio, sample_rate: int | None = None) -> float:
        """The length of a recording, as this run reads it."""
        return self._read([audio], sample_rate)[0].sources[0].audio.seconds

    def enroll(
        self, name: str, audio: Audio | Sequence[Audio], sample_rate: int | None = None
    ) -> None:
        """Learn a speaker from one recording or many, and store them in the run's folder.

        They get a threshold of their own. The log says what to expect of it.
        """
        self.require("speaker")
        name = speaker_name(name)
        clips = self._read(one_or_many(audio), sample_rate, name)
        replaces = self._gallery.enrolments.get(name) is not None
        self._gallery.enrol(name, clips)
        if replaces:
            log.warning("%s was already enrolled; this enrolment replaces that one.", name)
        log.info("%s", advice_for(self._gallery.speakers()[name]))

    def files_of(self, name: str) -> list[str]:
        """Those that a speaker was enrolled from; none, if any was not a file."""
        return [
            x["path"] for x in self._gallery.enrolments.all()[self.require_enrolled(name)].sources
        ]

    def verify(
        self,
        name: str,
        audio: Audio,
        sample_rate: int | None = None,
        *,
        false_accept: float | None = None,
        threshold: float | None = None,
    ) -> Verdict:
        """Is this `name`? The threshold is by default `self.threshold(false_accept, name=name)`.

        The guard may move it. One that is given is obeyed, but a sound with no voice never passes.
        """
        name, clips = self.require_enrolled(name), self._read([audio], sample_rate)
        if threshold is None:
            return self._decider.judged(clips, [name], false_accept)[0][name]
        return self._decider.at_threshold(name, clips, threshold)

    def verify_all(
        self,
        recordings: Sequence[Audio],
        sample_rate: int | None = None,
        *,
        names: Sequence[str] | None = None,
        false_accept: float | None = None,
    ) -> list[dict[str, Verdict]]:
        """For each recording, `verify`'s verdict on each of `names`; by default, on everyone."""
        claimed = self.speakers() if names is None else [*map(self.require_enrolled, names)]
        return self._decider.judged(
            self._read(one_or_many(recordings), sample_rate), claimed, false_accept
        )

    def similarity(self, one: Audio, other: Audio, sample_rate: int | None = None) -> float:
        """How alike two recordings' voices are: the mean of each one's score against the other."""
        self.require("speaker")
        verifier, scores = self._gallery.verifier, []
        for enrolled, tested in ((one, other), (other, one)):
            states = verifier.scorer.embed(
                {"speaker": self._read([enrolled], sample_rate, "speaker")}
            )
            scores.append(verifier.scores(self._read([tested], sample_rate), [*states.values()]))
        return float(np.mean(scores))

    def undo_calibration(self) -> None:
        """Go back to how the run was before its last calibration."""
        self._gallery.calibrations.pop()

    def speakers(self) -> list[str]:
        """The names of those who are enrolled."""
        self.require("speaker")
        return distinct(self._gallery.enrolments.all())

    def remove(self, name: str) -> None:
        """Take a speaker out of the run's folder."""
        self._gallery.remove(self.require_enrolled(name))

    def threshold(self, false_accept: float | None = None, *, name: str | None = None) -> float:
        """From validation or calibration trials: at equal errors, or at `false_accept` percent.

        With a `name`, it is that enrolment's own, which is never lower.
        """
        enrolled = None if name is None else self.require_enrolled(name)
        return self._decider.threshold(enrolled, false_accept)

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
        if self._gallery.enrolments.get(speaker_name(name)) is None:
            raise UserError(f"'{name}' is not enrolled; `sorilab speakers RUN` lists who is.")
        return speaker_name(name)

    def _read(
        self, recordings: Sequence[Audio], sample_rate: int | None, speaker: str = ""
    ) -> list[Example]:
        return read_recordings(recordings, self._model, sample_rate, speaker)
