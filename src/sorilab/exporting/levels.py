"""Twins of the steps that several models share: finding loud frames, and normalising scores."""

from sorilab.exporting.tracing import Tensor, length_of
from sorilab.models import scaling
from sorilab.models.normalization import FEWEST_MODELS_FOR_A_SPREAD


def is_loud(level: Tensor) -> Tensor:
    """[time], 1 or 0."""
    noise = level.sort().values[length_of(level) // 20]
    return (level >= (0.65 * noise).clamp(min=-scaling.SPEECH_RANGE_DB)).float()


def without_channel(frames: Tensor, loud: Tensor) -> Tensor:
    centred = frames - loud[None] @ frames / loud.sum()
    deviation = (loud[None] @ centred.square() / loud.sum()).sqrt()
    return centred / (deviation + float(scaling.LEAST_DEVIATION))


def deviation(values: Tensor, count: int) -> Tensor:
    return ((values - values.mean()).square().sum() / count).sqrt()


def t_norm(scores: Tensor, cohort: Tensor, size: int) -> Tensor:
    centred = scores - cohort.mean()
    return (
        centred if size < FEWEST_MODELS_FOR_A_SPREAD else centred / (deviation(cohort, size) + 1e-9)
    )
