"""Using a finished run on new audio. `sorilab.load` returns this."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sorilab.corpora import Corpus
from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import usable_corpus
from sorilab.data import Clip
from sorilab.data.surroundings import uncut
from sorilab.errors import UserError
from sorilab.ordering import distinct
from sorilab.results.csv_files import read_csv
from sorilab.results.run_folder import one_run
from sorilab.runs import rejection
from sorilab.runs.alignment import TimedWord, align
from sorilab.runs.enrolments import speaker_name
from sorilab.runs.recordings import Audio, clips_of, have_voices, one_or_many
from sorilab.runs.rejection import Answer
from sorilab.runs.verification.advice import advice_for
from sorilab.runs.verification.decisions import Decider, check_rate
from sorilab.runs.verification.expectation import Expectation
from sorilab.runs.verification.guard import Verdict
from sorilab.runs.verification.site import Site
from sorilab.sound.voice_activity import holds_a_voice
from sorilab.terminal import log

__all__ = ["Answer", "Audio", "Expectation", "StoredRun", "TimedWord", "TrainedRun", "Verdict"]


class StoredRun:
    """A finished run's folder. It can stand wherever a path is asked for."""

    def __init__(self, run: str | os.PathLike[str]) -> None:
        self.path = one_run(Path(run)).path.absolute()

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self.path)!r})"

    @property
    def results(self) -> pd.DataFrame:
        """The run's `results.csv`."""
        return read_csv(self.path / "results.csv")


class TrainedRun(StoredRun):
    """A run's model, which needs neither its corpus nor its original folder.

    `sample_rate` is that of arrays and headerless files; other files give their own.
    Several threads may use it at once.
    """

    def __init__(self, run: str | os.PathLike[str]) -> None:
        super().__init__(run)
        self._site = Site(self.path)
        self._system, self._decider = self._site.trained.system, Decider(self._site)
        # Load the kernels and the detector now, so that the first answer is as quick as the rest.
        self._system.frontend.finish(self._system.frontend.analyse_batch([np.ones(8000)])[0])
        holds_a_voice(np.ones(8000), 8000)

    def recognize(
        self, audio: Audio, sample_rate: int | None = None, *, reject: bool = False
    ) -> str:
        """The words that were said, with spaces between them. With `reject`, empty if unsure."""
        self.require("text")
        if reject:
            return self.named(self.answer(audio, sample_rate))
        return self._system.compensation.transcribe(self._clips([audio], sample_rate))[0]

    def identify(
        self, audio: Audio, sample_rate: int | None = None, *, reject: bool = False
    ) -> str:
        """The enrolled speaker who is most like this one. With `reject`, empty for a stranger."""
        self.require("speaker")
        if reject:
            return self.named(self.answer(audio, sample_rate))
        return self._decider.likeliest(self._clips([audio], sample_rate))[0]

    def answer(
        self, audio: Audio, sample_rate: int | None = None, *, false_reject: float | None = None
    ) -> Answer:
        """What `recognize` or `identify` would say, with its confidence.

        The threshold turns away `false_reject` percent of the held-out clips. By default that is
        7 for words; for speakers, about as many as the strangers whom it would name.
        """
        clips, system = self._clips([audio], sample_rate), self._system
        if system.task.goal.classes == "text":
            best = system.compensation.transcribe(clips)[0]
            confidence = float(system.model.confidences(system.compensation.prepared(clips))[0])
        else:
            best, confidence = self._decider.likeliest(clips)
        if system.task.goal.classes == "speaker" and self._decider.can_verify(best):
            answer = self._decider.verified(best, clips, false_reject)
        else:
            held_out = self._site.checkpoint.confidences
            threshold = rejection.confidence_threshold(held_out, false_reject)
            accepted = bool(best and (threshold is None or confidence > threshold))
            answer = Answer(best, confidence, threshold, accepted)
        if not have_voices(clips, system)[0]:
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

    def align(
        self, audio: Audio, text: str | None = None, sample_rate: int | None = None
    ) -> list[TimedWord]:
        """Each word with its start and end in seconds: of `text`, or else as recognised."""
        self.require("text")
        return align(self._system, uncut(self._clips([audio], sample_rate)[0].example), text)

    def seconds_of(self, audio: Audio, sample_rate: int | None = None) -> float:
        """The length of a recording, as this run reads it."""
        return self._clips([audio], sample_rate)[0].example.sources[0].audio.seconds

    def enroll(
        self, name: str, audio: Audio | Sequence[Audio], sample_rate: int | None = None
    ) -> int:
        """Learn a speaker from one recording or many, and store them in the run's folder.

        They get a threshold of their own. The log says what to expect of it. Returns how many
        of the recordings were used.
        """
        self.require("speaker")
        name = speaker_name(name)
        clips = self._clips(one_or_many(audio), sample_rate, name)
        replaces = self._site.enrolments.get(name) is not None
        self._site.enrol(name, clips)
        if replaces:
            log.warning("%s was already enrolled; this enrolment replaces that one.", name)
        log.info("%s", advice_for(self._site.speakers()[name]))
        return sum(not clip.example.original for clip in clips)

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
        name, clips = self.require_enrolled(name), self._clips([audio], sample_rate)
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
            self._clips(one_or_many(recordings), sample_rate), claimed, false_accept
        )

    def similarity(self, one: Audio, other: Audio, sample_rate: int | None = None) -> float:
        """How alike two recordings' voices are: the mean of each one's score against the other."""
        self.require("speaker")
        verifier, scores = self._site.verifier, []
        for enrolled, tested in ((one, other), (other, one)):
            states = verifier.states(self._clips([enrolled], sample_rate, "speaker"))
            scores.append(verifier.scores(self._clips([tested], sample_rate), [*states.values()]))
        return float(np.mean(scores))

    def calibrate(
        self,
        corpus: str | os.PathLike[str] | Corpus,
        *,
        false_accept: float | None = 1,
        dry_run: bool = False,
    ) -> Expectation:
        """Adapt to a few local speakers, from a folder or manifest, and set the thresholds anew.

        Returns what to expect at `false_accept` percent; None is at equal errors.
        """
        self.require("speaker")
        check_rate(false_accept)
        audio = self._system.config.audio
        listed = corpus if isinstance(corpus, Corpus) else read_any(corpus)[1]
        local = usable_corpus(listed, audio.raw_rate, audio.skip_bad)
        return self._site.calibrate(local, false_accept, store=not dry_run)

    def undo_calibration(self) -> None:
        """Go back to how the run was before its last calibration."""
        self._site.calibrations.pop()

    def speakers(self) -> list[str]:
        """The names of those who are enrolled."""
        self.require("speaker")
        return distinct(self._site.enrolments.all())

    def remove(self, name: str) -> None:
        """Take a speaker out of the run's folder."""
        self._site.remove(self.require_enrolled(name))

    def threshold(self, false_accept: float | None = None, *, name: str | None = None) -> float:
        """From validation or calibration trials: at equal errors, or at `false_accept` percent.

        With a `name`, it is that enrolment's own, which is never lower.
        """
        enrolled = None if name is None else self.require_enrolled(name)
        return self._decider.threshold(enrolled, false_accept)

    def require(self, classes: str) -> None:
        """Refuse unless the run's classes are `text`, or `speaker`, as asked."""
        if self._system.task.goal.classes != classes:
            knows, task = (
                ("speakers", "recognition") if classes == "text" else ("words", "verification")
            )
            raise UserError(f"This run knows {knows}; for that command, train with task={task}.")

    def require_enrolled(self, name: str) -> str:
        """Refuse a name that is not enrolled. Returns it as it is stored."""
        self.require("speaker")
        if self._site.enrolments.get(speaker_name(name)) is None:
            raise UserError(f"'{name}' is not enrolled; `sorilab speakers RUN` lists who is.")
        return speaker_name(name)

    def _clips(
        self, recordings: Sequence[Audio], sample_rate: int | None, speaker: str = ""
    ) -> list[Clip]:
        return clips_of(recordings, self._system, sample_rate, speaker)
