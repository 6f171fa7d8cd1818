"""Answering "none of these": the classes of other sounds, refused trials, and the thresholds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sorilab.runtime.errors import UserError
from sorilab.runtime.thresholds import HeldOut

NONE = "(none)"
"""What tables call them all."""
_OPENING = "(none:"
REJECTED = -1e6
"""Still a number, and below any score of a clip that can be refused, which is a short one."""
_USUAL_FALSE_REJECT = 7.0
NO_WORD = "It is none of the words."
NO_VOICE = "No voice was heard."
NOTHING_TO_REJECT_BY = (
    "This run has no held-out confidences to reject by. Train it again, with data.validate=true."
)


def none_class(kind: str) -> str:
    """Models learn each kind as a class of its own.

    >>> none_class("_Background noise_"), is_none(none_class("x")), is_none("none")
    ('(none:background_noise)', True, False)
    """
    return f"{_OPENING}{'_'.join(kind.strip('_').lower().split())})"


def is_none(text: str) -> bool:
    return text.startswith(_OPENING)


MADE_UP = none_class("made up")
"""The class of the other words that sorilab splices from a corpus's own."""
OTHER = none_class("other")
"""All that a spotter hears besides its phrases."""


def finite(scores: Any) -> np.ndarray:
    """With each refusal as `REJECTED`. Real scores of a long clip may lie below it, and stay."""
    return np.where(np.isneginf(scores), REJECTED, scores)


@dataclass(frozen=True)
class Answer:
    """The likeliest words or speaker. True if `confidence` is above `threshold`.

    Confidences are on the model's own scale; `threshold` is None if nothing was held out.
    `probability` is how often such an answer is right, from 0 to 1; it is None for speakers, and
    if nothing was held out.
    """

    best: str
    confidence: float
    threshold: float | None
    accepted: bool
    reason: str = ""
    probability: float | None = None

    def __bool__(self) -> bool:
        return self.accepted


def confidence_threshold(
    held_out: np.ndarray | None, false_reject: float | None, none: np.ndarray | None = None
) -> float | None:
    """What all but `false_reject` percent of the known clips pass.

    By default it is no lower than equal errors against the confidences of `none` of these.
    """
    if false_reject is not None and not 0 <= false_reject < 100:
        raise UserError("The false-reject rate is in percent, from 0 to below 100.")
    if held_out is None:
        return None
    known, *others = held_out.reshape(len(held_out), -1).T
    others += [] if none is None else [none]
    share = (_USUAL_FALSE_REJECT if false_reject is None else false_reject) / 100
    threshold = float(np.nextafter(np.quantile(known, share, method="lower"), -np.inf))
    if others and false_reject is None:
        return max(threshold, HeldOut(known, others[0]).threshold())
    return threshold


def with_lower_tail(leads: np.ndarray) -> np.ndarray:
    """The lowest of n leads would turn away one clip in n + 1, which for a few is far too many.

    So one is added at the usual share, as if the leads below the lowest were spread evenly.
    """
    share = (len(leads) + 1) * _USUAL_FALSE_REJECT / 100
    if leads.ndim > 1 or share >= 1 or leads.min() <= 0:
        return leads
    return np.append(leads, share * leads.min())


def rate_for_the_best_of(speakers: int, held_out: HeldOut) -> float:
    """The false-accept rate, in percent, at which strangers are named as often as users are not.

    A stranger has a try at every enrolled speaker.
    """
    rates = np.geomspace(min(100 / len(held_out.impostors), 50), 50, 60)
    misses = np.array([held_out.rates(held_out.threshold(rate)).misses for rate in rates])
    named = 100 * (1 - (1 - rates / 100) ** speakers)
    return float(rates[np.maximum(misses, named).argmin()])
