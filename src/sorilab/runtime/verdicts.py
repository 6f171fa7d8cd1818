"""From what each verifier makes of a claim, to its verdict."""

import math
import statistics
from dataclasses import dataclass

from sorilab.errors import UserError
from sorilab.runtime.rejection import NO_VOICE

USUAL_RATE = 1.0
"""The percentage of false accepts, unless another is asked for."""
LOWEST_READY_RATE = 0.1
"""The lowest that the ready verifier's trials can show."""
OUTRIGHT_RATE = 1.0
"""The percentage of true claims, at most, that are rejected although more speech might pass."""
ENOUGH_SECONDS = 10.0
"""Of speech. More would change little."""


@dataclass(frozen=True)
class Verdict:
    """True if accepted. For that a voice must be heard, `score` must be above `threshold`, and for
    a speaker who enrolled later the ready verifier must agree."""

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
    doubts = [each for each in opinions if not each.score > each.threshold]
    if not doubts:
        return Verdict(True, *shown, llr=llr)
    if seconds < ENOUGH_SECONDS and all(each.score > each.floor for each in doubts):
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
