"""Readying clips for a model, in a run and in a fusion's member alike."""

from collections.abc import Callable, Iterable, Sequence

from sorilab.data import Clip, Example, Goal
from sorilab.data.clips import refinished, too_short
from sorilab.frontends import Frontend
from sorilab.frontends.encoders.hidden_layers import HiddenLayers
from sorilab.models.model import Model
from sorilab.models.reduction import reduction
from sorilab.models.selection import selected_columns
from sorilab.terminal import log


def long_enough(
    model: Model, clips: Iterable[Clip], is_taught: Callable[[Example], bool]
) -> tuple[list[Clip], list[str]]:
    """The clips that the model can use, and why each other recording is too short.

    A copy that a higher speed has left too short is no fault of the corpus, and is only dropped.
    """
    usable, problems = [], []
    for clip in clips:
        needed = model.fewest_frames(clip.example.words if is_taught(clip.example) else ())
        if clip.length >= needed:
            usable.append(clip)
        elif clip.example.original:
            log.debug("Left out the augmented copy %s", too_short(clip, needed))
        else:
            problems.append(too_short(clip, needed))
    return usable, problems


def fit_frontend(frontend: Frontend, goal: Goal, train: Sequence[Clip]) -> bool:
    """Learn what the front-end takes from training clips. Returns whether its frames changed."""
    reduces = isinstance(frontend, HiddenLayers) and bool(frontend.dimensions)
    if isinstance(frontend, HiddenLayers) and frontend.dimensions:
        frontend.reduction = reduction(train, goal, frontend.dimensions, frontend.projection)
        train = [refinished(each, frontend) for each in train] if frontend.select else train
    if frontend.select:
        frontend.selected = selected_columns(train, goal, frontend.select)
    return reduces or bool(frontend.select)
