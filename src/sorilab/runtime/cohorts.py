"""Measuring a clip's scores against a cohort's for the same clip (T-norm).

These use only what arrays and tensors share, so that an export can trace them.
"""

from typing import Any

from sorilab.runtime.refusals import REJECTED

FEWEST_MODELS_FOR_A_SPREAD = 8
# Models that all score alike, as those of one Gaussian may, differ only by rounding.
_LEAST_DEVIATION = 1e-3


def t_norm(scores: Any, cohort: Any) -> Any:
    """[..., classes] against [..., the background speakers' models]."""
    mean = cohort.mean(-1)[..., None]
    # The spread of a handful of scores is mostly noise.
    if cohort.shape[-1] < FEWEST_MODELS_FOR_A_SPREAD:
        return scores - mean
    return _in_deviations(scores, mean, ((cohort - mean) ** 2).mean(-1)[..., None] ** 0.5)


def against_cohort(scores: Any, cohort: Any) -> Any:
    """One clip's scores against a calibration's speakers. A refused trial stays refused."""
    measured = _in_deviations(scores.clip(min=REJECTED), *mean_and_deviation(cohort))
    return measured * (scores > REJECTED) + REJECTED * (scores <= REJECTED)


def mean_and_deviation(scores: Any) -> tuple[Any, Any]:
    """Of one clip's scores. A refusal counts as the lowest real score."""
    refused, scores = scores <= REJECTED, scores.clip(min=REJECTED)
    scores = scores.clip(min=(scores * ~refused + scores.max() * refused).min())
    return scores.mean(), (((scores - scores.mean()) ** 2).sum() / (len(scores) - 1)) ** 0.5


def _in_deviations(scores: Any, mean: Any, deviation: Any) -> Any:
    return (scores - mean) / (deviation.clip(min=_LEAST_DEVIATION) + 1e-9)
