"""How well any model answers a stretched clip, from its scores or its words alone."""

from collections.abc import Callable, Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein

from sorilab.compensation.interpolation import Interpolation, stretched_clips
from sorilab.data import Clip
from sorilab.models import Model
from sorilab.models.fusion.weights import Weights
from sorilab.results.operating_points import HeldOut
from sorilab.terminal import progress

Measure = Callable[[Sequence[Clip]], np.ndarray]


def answer_table(
    model: Model, clips: Sequence[Clip], factors: np.ndarray, interpolation: Interpolation
) -> np.ndarray:
    """[clips, factors], higher for a better answer. The `model` has its classes enrolled."""
    measure, columns = _measure(model, clips), []
    with progress("Scoring stretch factors", len(factors)) as advance:
        for factor in factors:
            own = [factor] * len(clips)
            columns.append(measure(stretched_clips(clips, own, interpolation, model.run_context)))
            advance(1)
    return np.column_stack(columns)


def _measure(model: Model, clips: Sequence[Clip]) -> Measure:
    """Scores become posteriors by a calibration on the unstretched clips."""
    goal = model.run_context.goal
    labels = np.array([goal.label(clip.example) for clip in clips])
    truths = labels[:, None] == np.array(list(model.enrolled))
    if goal.open_set:
        held_out = HeldOut.of(model.score(clips).ravel(), truths.ravel())
        # Target and impostor trials count alike, as they do at equal errors.
        weights = np.where(truths, 1 / truths.sum(), 1 / (~truths).sum()) * len(clips)

        def detection(heard: Sequence[Clip]) -> np.ndarray:
            ratios = held_out.llr(model.score(heard))
            return -(weights * np.logaddexp(0, np.where(truths, -ratios, ratios))).sum(axis=1)

        return detection
    if not goal.transcribes or truths.any(axis=1).all():
        scale = Weights.for_words(model.score(clips)[None], truths, trusted=False)
        return lambda heard: (scale.levelled(model.score(heard)[None])[0] * truths).sum(axis=1)

    def word_errors(heard: Sequence[Clip]) -> np.ndarray:
        said = zip(clips, model.transcribe(heard), strict=True)
        return -np.array([Levenshtein.distance(x.example.words, text.split()) for x, text in said])

    return word_errors
