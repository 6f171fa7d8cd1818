"""Deciding claims on speakers who may belong to several calibrations."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sorilab.corpora.example import Example
from sorilab.errors import UserError
from sorilab.results.operating_points import HeldOut
from sorilab.runtime import rejection
from sorilab.runtime.gallery import Gallery
from sorilab.runtime.guard import FEWEST_PEERS, Speaker, Verdict, judge, scores_of
from sorilab.runtime.recordings import have_voices
from sorilab.runtime.refusals import REJECTED
from sorilab.runtime.rejection import Answer
from sorilab.runtime.verifier import Verifier
from sorilab.terminal import log

_UNCONFIRMED = (
    "This enrolment has no threshold of its own, and its recordings are not at hand. New words or "
    "microphones may go unnoticed, and let impostors in. Enrol it again."
)
_UNCHECKED = (
    "This run or enrolment has no record of how its audio sounded, so the threshold may not hold "
    "on other microphones. Calibrate the run, or train it again; and enrol again."
)


class Decider:
    """It gives each warning once."""

    def __init__(self, gallery: Gallery) -> None:
        self._gallery, self._said = gallery, set[str]()

    def at_threshold(self, name: str, clips: Sequence[Example], threshold: float) -> Verdict:
        score = float(scores_of(clips, [name], self._speakers())[0, 0])
        verdict = Verdict(score > threshold and score != REJECTED, score, threshold)
        return self._if_spoken(clips, [{name: verdict}])[0][name]

    def threshold(self, name: str | None, false_accept: float | None) -> float:
        """Without a name, that of the trials which new enrolments start from."""
        speaker = None if name is None else self._speakers([name])[name]
        held_out = self.held_out(
            speaker.verifier if speaker else self._gallery.verifier, false_accept
        )
        return speaker.threshold(false_accept) if speaker else held_out.threshold(false_accept)

    def can_verify(self, name: str) -> bool:
        return self._speakers()[name].verifier.held_out is not None

    def _speakers(self, claimed: Sequence[str] = ()) -> dict[str, Speaker]:
        if not (speakers := self._gallery.speakers(claimed)):
            raise UserError("Nobody is enrolled in this run.")
        return speakers

    def by_verifier(self, claimed: Sequence[str] = ()) -> dict[Verifier, dict[str, Speaker]]:
        groups: dict[Verifier, dict[str, Speaker]] = defaultdict(dict)
        for name, speaker in self._speakers(claimed).items():
            groups[speaker.verifier][name] = speaker
        return groups

    def likeliest(self, clips: Sequence[Example]) -> tuple[str, float]:
        """Scores of different calibrations are compared as likelihood ratios."""
        groups, found = self.by_verifier(), []
        for verifier, speakers in groups.items():
            scores = scores_of(clips, list(speakers), speakers)[0]
            best = float(scores.max())
            rank = (
                float(verifier.held_out.llr(best)) if verifier.held_out and len(groups) > 1 else 0
            )
            found.append((rank, list(speakers)[int(scores.argmax())], best))
        return max(found)[1:]

    def verified(self, name: str, clips: Sequence[Example], false_reject: float | None) -> Answer:
        speakers = self._speakers()
        held_out = self.held_out(speakers[name].verifier, None)
        rate = rejection.rate_for_the_best_of(len(speakers), held_out)
        if false_reject is not None:
            threshold = rejection.confidence_threshold(held_out.targets, false_reject)
            rate = min(held_out.rates(threshold or 0).false_accepts, 99)
            rate = max(rate, min(100 / len(held_out.impostors), 50))
        verdict = self.judged(clips, [name], rate)[0][name]
        return Answer(name, verdict.score, verdict.threshold, verdict.accepted, verdict.reason)

    def judged(
        self, clips: Sequence[Example], claimed: Sequence[str], false_accept: float | None
    ) -> list[dict[str, Verdict]]:
        verdicts: list[dict[str, Verdict]] = [{} for _ in clips]
        unconfirmed: list[str] = []
        heard = self._gallery.model.scorer.profiles(clips)
        for verifier, speakers in self.by_verifier(claimed).items():
            if not (own := [name for name in claimed if name in speakers]):
                continue
            self.held_out(verifier, false_accept)
            if verifier.acoustics is None or any(
                speakers[name].id and speakers[name].profiles is None for name in own
            ):
                self._warn_once(_UNCHECKED)
            later = [name for name, each in speakers.items() if each.id]
            if verifier is self._gallery.trained and len(later) <= FEWEST_PEERS:
                unconfirmed += [x for x in own if x in later and not speakers[x].voice.stand_ins]
            found = judge(clips, heard, own, speakers, false_accept)
            verdicts = [earlier | more for earlier, more in zip(verdicts, found, strict=True)]
        verdicts = self._if_spoken(clips, verdicts)
        for reason in {x.reason for each in verdicts for x in each.values() if x.reason}:
            self._warn_once(reason)
        if any(not each[name].reason for each in verdicts for name in unconfirmed):
            self._warn_once(_UNCONFIRMED)
        return verdicts

    def _if_spoken(
        self, clips: Sequence[Example], verdicts: list[dict[str, Verdict]]
    ) -> list[dict[str, Verdict]]:
        """Noise is nobody, whatever it scores."""
        voiced = have_voices(clips, self._gallery.model)
        if not all(voiced):
            self._warn_once(rejection.NO_VOICE)
        refusal: dict[str, Any] = {"accepted": False, "reason": rejection.NO_VOICE, "llr": None}
        return [
            each if spoken else {name: replace(x, **refusal) for name, x in each.items()}
            for each, spoken in zip(verdicts, voiced, strict=True)
        ]

    def held_out(self, verifier: Verifier, false_accept: float | None) -> HeldOut:
        if (held_out := verifier.held_out) is None:
            raise UserError(
                "This run has no validation trials to set a threshold from. They need "
                "task=verification, data.validate=true, and two enrolled speakers with two or "
                "more enrolment clips each. Otherwise calibrate it, or give a threshold."
            )
        check_rate(false_accept)
        if false_accept is not None and false_accept * len(held_out.impostors) < 100 - 1e-6:
            self._warn_once(f"{len(held_out.impostors)} impostor trials cannot show a rate so low.")
        return held_out

    def _warn_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning("%s", message)


def check_rate(false_accept: float | None) -> None:
    if false_accept is not None and not 0 <= false_accept < 100:
        raise UserError("The false-accept rate is in percent, from 0 to below 100.")
