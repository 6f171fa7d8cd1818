"""Bringing members' scores to one scale, and weighting them, from held-out trials.

Only the trials on which members err say which to trust. So learnt weights count for
errors / (errors + 30) of the result, and equal weights for the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from scipy.optimize import minimize, minimize_scalar
from scipy.special import log_softmax

from sorilab.runtime.rejection import REJECTED, finite
from sorilab.sound.torch_frames import constant

_ERRORS_FOR_HALF_TRUST = 30
# No member's confidence can outvote all the others by itself.
LOWEST_LOG_POSTERIOR = -10.0
# A low score for a speaker says little: the member may never have heard them say that word, or on
# that microphone. So scores level off below this many deviations above the impostors' mean.
KNEE = 1.0
# On a new microphone, or after a long enrolment, a member may score everybody far higher than it
# ever did in validation. So no member's level passes this, and the others still decide.
_CEILING = 6.0
_IMPOSTORS_ABOVE_AN_ERROR = 0.01


@dataclass(frozen=True)
class Weights:
    """Each is [members]. Scores are [members, clips, classes]."""

    centres: np.ndarray
    factors: np.ndarray
    shares: np.ndarray
    as_posteriors: bool
    lead_spreads: np.ndarray | None = None
    """For words, the deviation of each member's lead over the held-out clips."""
    ceiling: float | None = None
    """For speakers, the level that scores approach."""

    @classmethod
    def for_speakers(cls, scores: np.ndarray, truths: np.ndarray, trusted: bool) -> Self:
        """In deviations above the impostors' mean; `truths` [clips, classes] marks the targets."""
        impostors = [_usable(each[~truths]) for each in scores]
        centres = np.array([impostor.mean() for impostor in impostors])
        factors = np.array([1 / (impostor.std() or 1) for impostor in impostors])
        equal = cls(centres, factors, _equal(len(scores)), as_posteriors=False, ceiling=_CEILING)
        levels = equal.levelled(scores)
        targets, others = levels[:, truths], levels[:, ~truths]

        def loss(values: np.ndarray) -> float:
            weights, bias = values[:-1], values[-1]
            missed, accepted = -(weights @ targets + bias), weights @ others + bias
            return float(np.logaddexp(0, missed).mean() + np.logaddexp(0, accepted).mean())

        bar = np.quantile(others, 1 - _IMPOSTORS_ABOVE_AN_ERROR, axis=1, keepdims=True)
        errors = trusted * (targets < bar).sum() / len(scores)
        return replace(equal, shares=_shrunk(loss, len(scores), errors))

    @classmethod
    def for_words(cls, scores: np.ndarray, truths: np.ndarray, trusted: bool) -> Self:
        """As log posteriors, each at the temperature that suits its member."""
        # Or a member with no held-out error would be infinitely sure.
        doubt = 1 / (len(truths) + 2)
        wanted = truths * (1 - doubt) + doubt / truths.shape[1]
        factors = np.array([_sharpness(each, wanted) for each in scores])
        equal = cls(0 * factors, factors, _equal(len(scores)), as_posteriors=True)
        levels = equal.levelled(scores)

        def loss(values: np.ndarray) -> float:
            return _cross_entropy(np.tensordot(values[:-1], levels, 1), wanted)

        errors = trusted * (levels.argmax(axis=2) != truths.argmax(axis=1)).sum() / len(scores)
        fitted = cls(0 * factors, factors, _shrunk(loss, len(scores), errors), as_posteriors=True)
        # A refusal's lead is no measure of anything.
        spreads = [
            _usable(np.where(np.abs(x) > -REJECTED / 2, REJECTED, x)).std() or 1
            for x in fitted._leads(scores)
        ]
        return replace(fitted, lead_spreads=np.array(spreads))

    @classmethod
    def for_votes(cls, errors: np.ndarray, words: int) -> Self:
        """Each member's vote counts as the log odds of its being right about a word."""
        rates = np.minimum((errors + 1) / (words + 2), 0.5)
        odds = np.log((1 - rates) / rates) if words else np.ones(len(errors))
        shares = odds / odds.sum() if odds.any() else 1.0 * (errors == errors.min())
        return cls(0 * shares, 0 * shares + 1, shares / shares.sum(), as_posteriors=True)

    def levelled(self, scores: np.ndarray) -> np.ndarray:
        scaled = (finite(scores) - self.centres[:, None, None]) * self.factors[:, None, None]
        if self.as_posteriors:
            return np.maximum(log_softmax(scaled, axis=2), LOWEST_LOG_POSTERIOR)
        levels = np.logaddexp(0, 2 * (scaled - KNEE)) / 2
        return levels / np.sqrt(1 + (levels / self.ceiling) ** 2) if self.ceiling else levels

    def confidences(self, scores: np.ndarray) -> np.ndarray:
        """The members' weighted leads for each clip's fused word.

        The shares are squared: they were drawn towards equal, and a weak member helps to choose a
        word far more than to notice an unknown one.
        """
        return self._lead_weights @ self._leads(scores)

    def torch_confidence(self, scores: torch.Tensor) -> torch.Tensor:
        """`confidences`, of one clip's [members, classes]."""
        is_best = torch.arange(scores.shape[1]) == self.torch_fused(scores).argmax()
        rivals = scores.masked_fill(is_best, REJECTED).amax(dim=1)
        return (constant(self._lead_weights) * ((scores * is_best).sum(dim=1) - rivals)).sum()[None]

    @property
    def _lead_weights(self) -> np.ndarray:
        spreads = 1 / self.factors if self.lead_spreads is None else self.lead_spreads
        return self.shares**2 / spreads

    def _leads(self, scores: np.ndarray) -> np.ndarray:
        scores = finite(scores)
        is_best = np.arange(scores.shape[2]) == self.fused(scores).argmax(axis=1)[:, None]
        return scores[:, is_best] - np.where(is_best, REJECTED, scores).max(axis=2)

    def fused(self, scores: np.ndarray) -> np.ndarray:
        """[clips, classes]. A trial that every member refuses stays refused."""
        fused = np.tensordot(self.shares, self.levelled(scores), 1)
        if self.as_posteriors:
            return log_softmax(fused, axis=1)
        return np.where((scores <= REJECTED).all(axis=0), REJECTED, fused)

    def torch_fused(self, scores: torch.Tensor) -> torch.Tensor:
        """`fused`, of one clip's [members, classes]."""
        centres, factors, shares = (
            constant(x)[:, None] for x in (self.centres, self.factors, self.shares)
        )
        scaled = (scores - centres) * factors
        if self.as_posteriors:
            levels = scaled.log_softmax(1).clamp(min=LOWEST_LOG_POSTERIOR)
            return (shares * levels).sum(dim=0).log_softmax(0)
        levels = torch.nn.functional.softplus(2 * (scaled - KNEE)) / 2
        levels = levels / (1 + (levels / self.ceiling) ** 2).sqrt() if self.ceiling else levels
        return (shares * levels).sum(dim=0).masked_fill(scores.amax(dim=0) <= REJECTED, REJECTED)


def _shrunk(loss: Callable[[np.ndarray], float], members: int, errors: float) -> np.ndarray:
    """`loss` takes the weights and then a bias."""
    if not errors:
        return _equal(members)
    bounds = [(0, 20)] * members + [(-100, 100)]
    learnt = minimize(loss, [*_equal(members), 0], method="L-BFGS-B", bounds=bounds).x[:-1]
    trust = errors / (errors + _ERRORS_FOR_HALF_TRUST) if learnt.any() else 0
    return trust * learnt / (learnt.sum() or 1) + (1 - trust) * _equal(members)


def _sharpness(scores: np.ndarray, wanted: np.ndarray) -> float:
    scores = finite(scores)
    gaps = scores - scores.max(axis=1, keepdims=True)
    unit = 1 / (np.median(-gaps[gaps < 0]) if gaps.any() else 1)

    def loss(power: float) -> float:
        return _cross_entropy(np.maximum(gaps * unit * 2**power, LOWEST_LOG_POSTERIOR), wanted)

    return float(unit * 2 ** minimize_scalar(loss, bounds=(-4, 8), method="bounded").x)


def _cross_entropy(logits: np.ndarray, wanted: np.ndarray) -> float:
    return float(-(wanted * log_softmax(logits, axis=1)).sum(axis=1).mean())


def _usable(scores: np.ndarray) -> np.ndarray:
    return scores[scores > REJECTED] if (scores > REJECTED).any() else np.zeros(1)


def _equal(members: int) -> np.ndarray:
    return np.full(members, 1 / members)
