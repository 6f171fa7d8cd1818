"""From a claim to its verdict, by the trained model and the ready verifier. See `verdict_on`."""

import functools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from sorilab.runtime.audio.examples import Example
from sorilab.runtime.enrolled_speakers import EnrolledSpeakers, Speaker, by_verifier
from sorilab.runtime.errors import UserError
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.recordings import seconds_of_speech
from sorilab.runtime.rejection import (
    NO_VOICE,
    REJECTED,
    Answer,
    confidence_threshold,
    rate_for_the_best_of,
)
from sorilab.runtime.thresholds import HeldOut
from sorilab.runtime.voiceprints import Voiceprint

USUAL_RATE = 1.0
"""The percentage of false accepts, unless another is asked for."""
LOWEST_READY_RATE = 0.1
"""The lowest that the ready verifier's trials can show."""
OUTRIGHT_RATE = 1.0
"""The percentage of true claims, at most, that are rejected although more speech might pass."""
ENOUGH_SECONDS = 10.0
"""Of speech. More would change little."""
# A stranger has a try at every enrolled speaker.
_STRANGERS_NAMED = 5
_NO_TRIALS = (
    "This run has no validation trials to set a threshold from. They need task=verification, "
    "data.validate=true, and two enrolled speakers with two or more enrolment clips each. "
    "Otherwise enrol the speaker again with --replace, calibrate the run, or give a threshold."
)
_OWN_CURE = "Ask for that rate, or enrol the speaker again with --replace."


@dataclass(frozen=True)
class Verdict:
    """What `verify` returns.

    True if accepted. For that a voice must be heard, `score` must be above `threshold`, and for a
    speaker who enrolled later the ready verifier must agree.
    """

    accepted: bool
    score: float
    threshold: float
    reason: str = ""
    """Why it is not accepted, if the score alone does not say."""
    llr: float | None = None
    """The natural log likelihood ratio of the claim: the ready verifier's, if that was asked."""
    undecided: bool = False
    """Not accepted, but more speech could change that."""
    more_seconds: float = 0.0
    """About how much more speech an undecided claim needs."""

    def __bool__(self) -> bool:
        return self.accepted


@dataclass(frozen=True)
class Opinion:
    """One verifier's. It accepts above `threshold`, and rejects outright at `floor` and below."""

    score: float
    threshold: float
    floor: float
    llr: float | None = None
    seconds_to_pass: float = 0.0


def verdict_on(model: Opinion | None, ready: Opinion | None, seconds: float) -> Verdict:
    """Of a claim with these `seconds` of speech, by the trained model, the ready verifier, or both.

    >>> verdict_on(Opinion(5, 2, 0), Opinion(1, 2.7, -1.8, 1, 2.5), seconds=0.5).more_seconds
    2.0
    """
    opinions = [each for each in (model, ready) if each]
    shown, llr = (opinions[0].score, opinions[0].threshold), opinions[-1].llr
    if not seconds:
        return Verdict(False, *shown, NO_VOICE)
    doubts = [opinion for opinion in opinions if not opinion.score > opinion.threshold]
    if not doubts:
        return Verdict(True, *shown, llr=llr)
    if seconds < ENOUGH_SECONDS and all(doubt.score > doubt.floor for doubt in doubts):
        more = max(math.ceil(2 * (max(x.seconds_to_pass for x in doubts) - seconds)) / 2, 1.0)
        reason = f"Too little speech to decide; about {more:g} s more is needed."
        return Verdict(False, *shown, reason, llr, undecided=True, more_seconds=more)
    reason = "" if opinions[0] in doubts else "The ready verifier does not agree."
    return Verdict(False, *shown, reason, llr)


def llr_bound(percent: float) -> float:
    """The log likelihood ratio that at most this share of impostors pass, however much they say.

    As many true claims, at most, fall below minus it. Calibrated normal scores have the means
    ±d²/2 and the deviation d, so a bound b lies b/d + d/2 deviations out, the least at d² = 2b.

    >>> round(llr_bound(1), 2)
    2.71
    """
    deviations = statistics.NormalDist().inv_cdf(1 - percent / 100)
    return math.copysign(deviations**2 / 2, deviations)


def check_rate(false_accept: float | None, lowest: float = 0, cure: str = "") -> float:
    """The rate to use, in percent. Refuses one below the `lowest` that the trials can show."""
    rate = USUAL_RATE if false_accept is None else false_accept
    if not 0 < rate < 100:
        raise UserError("The false-accept rate is in percent, above 0 and below 100.")
    if rate < lowest:
        raise UserError(
            f"{rate:g} % of false accepts cannot be promised, as the trials are too few to show a "
            f"rate below {lowest:g} %. {cure}".rstrip()
        )
    return rate


class Claim:
    """Recordings that are said to be of one speaker. Those with no voice add nothing."""

    def __init__(self, clips: Sequence[Example], model: Deployment) -> None:
        self._given, self._model = clips, model

    @property
    def clips(self) -> Sequence[Example]:
        given = self._given
        return given if len(given) == 1 else list(compress(given, self._speech)) or given

    @property
    def seconds(self) -> float:
        return sum(self._speech)

    @functools.cached_property
    def _speech(self) -> list[float]:
        return seconds_of_speech(self._given, self._model)

    @functools.cached_property
    def voiceprint(self) -> Voiceprint:
        return self._model.scorer.voiceprint(self.clips)


@dataclass(frozen=True)
class _Bars:
    """What a claim on one speaker must pass; None for a verifier that has no say."""

    model: float | None
    ready: float | None


class Decider:
    def __init__(self, gallery: EnrolledSpeakers) -> None:
        self._gallery, self._model = gallery, gallery.model

    def judged(self, claim: Claim, names: Sequence[str], rate: float | None) -> dict[str, Verdict]:
        """At that percentage of false accepts. Only those who are named are scored."""
        speakers = [*map(self._gallery.speaker, names)]
        bars = {speaker: self._bars(speaker, rate) for speaker in speakers}
        scores = self._scores(claim, [x for x in speakers if bars[x].model is not None])
        return {x.name: self._verdict(claim, x, scores.get(x), bars[x]) for x in speakers}

    def at_threshold(self, claim: Claim, name: str, threshold: float) -> Verdict:
        """The user's own threshold decides alone."""
        (score,) = self._scores(claim, [self._gallery.speaker(name)]).values()
        floor = max(threshold, REJECTED)
        verdict = verdict_on(Opinion(score, floor, floor), None, claim.seconds)
        return Verdict(verdict.accepted, score, threshold, verdict.reason)

    def threshold(self, name: str | None, rate: float | None) -> float:
        """That of a verdict on the speaker. Without a name, the model's own."""
        if name is not None:
            bars = self._bars(self._gallery.speaker(name), rate)
            return next(each for each in (bars.model, bars.ready) if each is not None)
        if self._model.is_ready:
            return llr_bound(check_rate(rate, LOWEST_READY_RATE))
        if (held_out := self._gallery.verifier.held_out) is None:
            raise UserError(_NO_TRIALS)
        return held_out.threshold(check_rate(rate, held_out.lowest_rate))

    def likeliest(self, claim: Claim) -> tuple[Speaker, float, int]:
        """With their score, and how many are enrolled."""
        if not (speakers := self._gallery.speakers()):
            raise UserError("Nobody is enrolled in this run.")
        scores, groups = self._scores(claim, speakers), by_verifier(speakers)

        def rank(speaker: Speaker) -> float:
            """Scores of different calibrations are compared as likelihood ratios."""
            held_out, score = speaker.verifier.held_out, scores[speaker]
            return float(held_out.llr(score)) if held_out and len(groups) > 1 else score

        best = max((max(group, key=scores.__getitem__) for group in groups.values()), key=rank)
        return best, scores[best], len(speakers)

    def answer(self, claim: Claim, false_reject: float | None, is_turn: bool = False) -> Answer:
        """The likeliest speaker, who is accepted unless it may be a stranger.

        A turn in a stream is named if that is likelier than not, since it opens no door.
        """
        best, score, count = self.likeliest(claim)
        held_out, ready = self._trials(best), None
        if self._needs_ready(best):
            ready = llr_bound(np.clip(_STRANGERS_NAMED / count, LOWEST_READY_RATE, USUAL_RATE))
            if false_reject is not None:
                ready = -llr_bound(np.clip(false_reject, LOWEST_READY_RATE, 99))
            elif is_turn:
                ready = turn_threshold(count)
        # This also refuses a rate that is none.
        own = confidence_threshold(self._model.confidences, false_reject)
        if held_out and false_reject is None:
            own = held_out.threshold(rate_for_the_best_of(count, held_out))
        elif held_out:
            own = confidence_threshold(held_out.targets, false_reject)
        elif ready is not None:
            own = None
        elif own is None:
            return Answer(best.name, score, None, bool(claim.seconds))
        verdict = self._verdict(claim, best, score, _Bars(own, ready))
        return Answer(best.name, verdict.score, verdict.threshold, verdict.accepted, verdict.reason)

    def _bars(self, speaker: Speaker, rate: float | None) -> _Bars:
        held_out = self._trials(speaker)
        if self._needs_ready(speaker):
            rate = check_rate(rate, LOWEST_READY_RATE)
            # The ready verifier keeps the promise, so few trials need not make the model strict.
            own = held_out.threshold(max(rate, held_out.lowest_rate)) if held_out else None
            return _Bars(own, llr_bound(rate))
        if held_out is None:
            raise UserError(_NO_TRIALS)
        return _Bars(held_out.threshold(check_rate(rate, held_out.lowest_rate, _OWN_CURE)), None)

    def _trials(self, speaker: Speaker) -> HeldOut | None:
        """None if the trained model has no say. It has learnt that its background are impostors."""
        is_background = speaker.is_later and speaker.name in self._model.background
        return None if self._model.is_ready or is_background else speaker.verifier.held_out

    def _needs_ready(self, speaker: Speaker) -> bool:
        """Refuses a speaker whom neither it nor trials of their own place can vouch for."""
        if self._gallery.voiceprint(speaker):
            self._model.scorer.require_ready()
            return True
        if not speaker.is_validated:
            refusal = f"Claims on '{speaker.name}' are refused, as impostors could pass."
            try:
                self._model.scorer.require_ready()
            except UserError as error:
                raise UserError(f"{refusal} {error}") from None
            raise UserError(
                f"{refusal} The ready verifier has not heard their recordings, which are gone or "
                "changed. Enrol them again, with --replace."
            )
        return False

    def _scores(self, claim: Claim, speakers: Sequence[Speaker]) -> dict[Speaker, float]:
        """The model's. Of several recordings it is the median, as its threshold is for one."""
        if self._model.is_ready and speakers:
            frames = np.array([self._voiceprint(speaker).frame for speaker in speakers])
            ratios = self._gallery.backend.ratios(claim.voiceprint.frame[None], frames)
            return dict(zip(speakers, ratios[0].tolist(), strict=True))
        found: dict[Speaker, float] = {}
        for verifier, own in by_verifier(speakers).items():
            scores = verifier.scores(claim.clips, [each.state for each in own])
            found.update(zip(own, np.median(scores, axis=0).tolist(), strict=True))
        return found

    def _verdict(self, claim: Claim, speaker: Speaker, score: float | None, bars: _Bars) -> Verdict:
        model = ready = None
        seconds = claim.seconds
        if score is not None and bars.model is not None:
            model = Opinion(score, bars.model, bars.model)
            if held_out := speaker.verifier.held_out:
                floor = float(np.quantile(held_out.targets, OUTRIGHT_RATE / 100))
                bar, floor = max(bars.model, REJECTED), max(floor, REJECTED)
                model = Opinion(score, bar, floor, float(held_out.llr(score)), 2 * seconds)
        if bars.ready is not None:
            pair, backend = (claim.voiceprint, self._voiceprint(speaker)), self._gallery.backend
            llr, needed = backend.llr(*pair), backend.seconds_to_pass(*pair, bars.ready)
            ready = Opinion(llr, bars.ready, -llr_bound(OUTRIGHT_RATE), llr, needed)
            seconds = seconds and claim.voiceprint.seconds
        return verdict_on(model, ready, seconds)

    def _voiceprint(self, speaker: Speaker) -> Voiceprint:
        voiceprint = self._gallery.voiceprint(speaker)
        assert voiceprint is not None
        return voiceprint


def turn_threshold(enrolled: int) -> float:
    """Even odds, if strangers have as many turns as one user, and at least a sixth of them."""
    return math.log(max(enrolled / 5, 1))
