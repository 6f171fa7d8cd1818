"""Using a finished run on new audio. `sorilab.load` returns this."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sorilab.checkpoint import Checkpoint
from sorilab.corpora import Corpus
from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import usable_corpus
from sorilab.data import Clip
from sorilab.errors import UserError
from sorilab.models.model import REJECTED
from sorilab.ordering import distinct
from sorilab.results.csv_files import read_csv
from sorilab.results.operating_points import HeldOut
from sorilab.results.run_folder import one_run
from sorilab.runs import rejection
from sorilab.runs.alignment import TimedWord, align
from sorilab.runs.enrolments import speaker_name
from sorilab.runs.recordings import Audio, clips_of, one_or_many
from sorilab.runs.rejection import Answer
from sorilab.runs.system import System
from sorilab.runs.verification.acoustics import profiles
from sorilab.runs.verification.expectation import Expectation
from sorilab.runs.verification.guard import FEWEST_PEERS, Speaker, Verdict, judge, scores_of
from sorilab.runs.verification.site import Site
from sorilab.runs.verification.verifier import Verifier
from sorilab.terminal import log

__all__ = ["Answer", "Audio", "Expectation", "StoredRun", "TimedWord", "TrainedRun", "Verdict"]
_UNCONFIRMED = (
    f"With under {FEWEST_PEERS + 1} speakers enrolled here, new words or microphones may go "
    "unnoticed, and let impostors in. Enrol more, or use `sorilab calibrate`."
)
_UNCHECKED = (
    "This run or enrolment has no record of how its audio sounded, so the threshold may not hold "
    "on other microphones. Calibrate the run, or train it again; and enrol again."
)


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
        checkpoint = Checkpoint.load(self.path)
        self._system, self._confidences = System.restored(checkpoint), checkpoint.confidences
        self._site = Site(self.path, checkpoint, self._system)
        self._said: set[str] = set()
        if checkpoint.synthetic:
            log.warning("This model was trained on synthetic speech, and may not suit real voices.")
        # Load the compiled kernels now, so that the first answer is as quick as the rest.
        self._system.frontend.finish(self._system.frontend.analyse_batch([np.ones(8000)])[0])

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
        return self._likeliest(self._clips([audio], sample_rate))[0]

    def answer(
        self, audio: Audio, sample_rate: int | None = None, *, false_reject: float | None = None
    ) -> Answer:
        """What `recognize` or `identify` would say, with its confidence.

        The threshold turns away `false_reject` percent of the held-out clips. By default that is
        7 for words; for speakers, about as many as the strangers whom it would name.
        """
        clips, system = self._clips([audio], sample_rate), self._system
        if system.task.goal.classes == "text":
            best, confidence = (
                system.compensation.transcribe(clips)[0],
                system.model.confidences(clips)[0],
            )
        else:
            best, confidence = self._likeliest(clips)
        if system.task.goal.classes == "speaker" and self._speakers()[best].verifier.held_out:
            answer = self._verified(best, clips, false_reject)
        else:
            threshold = rejection.confidence_threshold(self._confidences, false_reject)
            accepted = bool(best and (threshold is None or confidence > threshold))
            answer = Answer(best, float(confidence), threshold, accepted)
        if not rejection.has_voice(clips[0], system):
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
        return align(self._system, self._clips([audio], sample_rate)[0].example, text)

    def seconds_of(self, audio: Audio, sample_rate: int | None = None) -> float:
        """The length of a recording, as this run reads it."""
        return self._clips([audio], sample_rate)[0].example.sources[0].audio.seconds

    def enroll(
        self, name: str, audio: Audio | Sequence[Audio], sample_rate: int | None = None
    ) -> None:
        """Learn a speaker from one recording or many, and store them in the run's folder."""
        self.require("speaker")
        name = speaker_name(name)
        clips = self._clips(one_or_many(audio), sample_rate, name)
        replaces = self._site.enrolments.get(name) is not None
        self._site.enrol(name, clips)
        if replaces:
            log.warning("%s was already enrolled; this enrolment replaces that one.", name)

    def verify(
        self,
        name: str,
        audio: Audio,
        sample_rate: int | None = None,
        *,
        false_accept: float | None = None,
        threshold: float | None = None,
    ) -> Verdict:
        """Is this `name`? The threshold is by default that of `self.threshold(false_accept)`.

        It is raised where the audio is unlike what it was set on. One that is given is obeyed.
        """
        name = self._enrolled(name)
        if threshold is None:
            return self.verify_all([audio], sample_rate, names=[name], false_accept=false_accept)[
                0
            ][name]
        speakers = next(own for own in self._by_verifier().values() if name in own)
        score = float(scores_of(self._clips([audio], sample_rate), [name], speakers)[0, 0])
        return Verdict(score > threshold and score != REJECTED, score, threshold)

    def verify_all(
        self,
        recordings: Sequence[Audio],
        sample_rate: int | None = None,
        *,
        names: Sequence[str] | None = None,
        false_accept: float | None = None,
    ) -> list[dict[str, Verdict]]:
        """For each recording, `verify`'s verdict on each of `names`; by default, on everyone."""
        claimed = self.speakers() if names is None else [*map(self._enrolled, names)]
        return self._judged(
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
        _check_rate(false_accept)
        audio = self._system.config.audio
        listed = corpus if isinstance(corpus, Corpus) else read_any(corpus)[1]
        local = usable_corpus(listed, audio.raw_rate, audio.skip_bad)
        return self._site.calibrate(local, false_accept, store=not dry_run)

    def undo_calibration(self) -> None:
        """Go back to how the run was before its last calibration."""
        self._site.calibrations.pop()

    def speakers(self) -> list[str]:
        self.require("speaker")
        return distinct(self._site.enrolments.all())

    def remove(self, name: str) -> None:
        self._site.remove(self._enrolled(name))

    def threshold(self, false_accept: float | None = None) -> float:
        """From validation or calibration trials: at equal errors, or at `false_accept` percent."""
        return self._held_out(self._site.verifier, false_accept).threshold(false_accept)

    def require(self, classes: str) -> None:
        """Refuse unless the run's classes are `text`, or `speaker`, as asked."""
        if self._system.task.goal.classes != classes:
            knows, task = (
                ("speakers", "recognition") if classes == "text" else ("words", "verification")
            )
            raise UserError(f"This run knows {knows}; for that command, train with task={task}.")

    def _enrolled(self, name: str) -> str:
        self.require("speaker")
        if self._site.enrolments.get(speaker_name(name)) is None:
            raise UserError(f"'{name}' is not enrolled; `sorilab speakers RUN` lists who is.")
        return speaker_name(name)

    def _speakers(self) -> dict[str, Speaker]:
        if not (speakers := self._site.speakers()):
            raise UserError("Nobody is enrolled in this run.")
        return speakers

    def _by_verifier(self) -> dict[Verifier, dict[str, Speaker]]:
        groups: dict[Verifier, dict[str, Speaker]] = defaultdict(dict)
        for name, speaker in self._speakers().items():
            groups[speaker.verifier][name] = speaker
        return groups

    def _likeliest(self, clips: Sequence[Clip]) -> tuple[str, float]:
        """Scores of different calibrations are compared as likelihood ratios."""
        groups, found = self._by_verifier(), []
        for verifier, speakers in groups.items():
            scores = scores_of(clips, list(speakers), speakers)[0]
            best = float(scores.max())
            rank = (
                float(verifier.held_out.llr(best)) if verifier.held_out and len(groups) > 1 else 0
            )
            found.append((rank, list(speakers)[int(scores.argmax())], best))
        return max(found)[1:]

    def _verified(self, name: str, clips: Sequence[Clip], false_reject: float | None) -> Answer:
        speakers = self._speakers()
        held_out = self._held_out(speakers[name].verifier, None)
        rate = rejection.rate_for_the_best_of(len(speakers), held_out)
        if false_reject is not None:
            threshold = rejection.confidence_threshold(held_out.targets, false_reject)
            rate = min(held_out.rates(threshold or 0).false_accepts, 99)
            rate = max(rate, min(100 / len(held_out.impostors), 50))
        verdict = self._judged(clips, [name], rate)[0][name]
        return Answer(name, verdict.score, verdict.threshold, verdict.accepted, verdict.reason)

    def _judged(
        self, clips: Sequence[Clip], claimed: Sequence[str], false_accept: float | None
    ) -> list[dict[str, Verdict]]:
        verdicts: list[dict[str, Verdict]] = [{} for _ in clips]
        unconfirmed: list[str] = []
        heard = profiles([clip.example for clip in clips], self._system)
        for verifier, speakers in self._by_verifier().items():
            if not (own := [name for name in claimed if name in speakers]):
                continue
            self._held_out(verifier, false_accept)
            if verifier.acoustics is None or any(
                speakers[name].id and speakers[name].profiles is None for name in own
            ):
                self._warn_once(_UNCHECKED)
            later = [name for name, each in speakers.items() if each.id]
            if verifier is self._site.trained and len(later) <= FEWEST_PEERS:
                unconfirmed += [name for name in own if name in later]
            for all_of_them, found in zip(
                verdicts, judge(clips, heard, own, speakers, false_accept), strict=True
            ):
                all_of_them |= found
        for reason in {x.reason for each in verdicts for x in each.values() if x.reason}:
            self._warn_once(reason)
        if any(not each[name].reason for each in verdicts for name in unconfirmed):
            self._warn_once(_UNCONFIRMED)
        return verdicts

    def _held_out(self, verifier: Verifier, false_accept: float | None) -> HeldOut:
        if (held_out := verifier.held_out) is None:
            raise UserError(
                "This run has no validation trials to set a threshold from. They need "
                "task=verification, data.validate=true, and two enrolled speakers with two or "
                "more enrolment clips each. Otherwise calibrate it, or give a threshold."
            )
        _check_rate(false_accept)
        if false_accept is not None and false_accept * len(held_out.impostors) < 100 - 1e-6:
            self._warn_once(f"{len(held_out.impostors)} impostor trials cannot show a rate so low.")
        return held_out

    def _warn_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning("%s", message)

    def _clips(
        self, recordings: Sequence[Audio], sample_rate: int | None, speaker: str = ""
    ) -> list[Clip]:
        return clips_of(recordings, self._system, sample_rate, speaker)


def _check_rate(false_accept: float | None) -> None:
    if false_accept is not None and not 0 <= false_accept < 100:
        raise UserError("The false-accept rate is in percent, from 0 to below 100.")
