"""How well a stretched clip fits its transcript, by a model's likelihood, scores or words."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from rapidfuzz.distance import Levenshtein

from sorilab.compensation.interpolation import Interpolation, stretched, stretched_clips
from sorilab.data import Clip
from sorilab.kernels.trellis import Trellis, forward
from sorilab.models import Model
from sorilab.models.fusion.weights import Weights
from sorilab.models.trellis.model import TrellisModel
from sorilab.runtime.terminal import progress
from sorilab.runtime.threads import map_threads
from sorilab.runtime.thresholds import HeldOut

Objective = Literal["posterior", "likelihood", "likelihood_per_frame"]
# Frames are far from independent, so raw scores would make every posterior 0 or 1.
_POSTERIOR_SCALE = 0.1
Measure = Callable[[Sequence[Clip]], np.ndarray]


# How well a stretched clip fits its transcript (Lee, eq. 3, and two mended forms of it).


def objective_table(
    model: TrellisModel,
    clips: Sequence[Clip],
    factors: np.ndarray,
    interpolation: Interpolation,
    objective: Objective,
) -> np.ndarray:
    """The objective of each clip under each factor, [clips, factors]."""
    decoder, emitter = model.decoder(), model.emitter()
    graphs = model.graphs_for([clip.example.words for clip in clips])
    anything = decoder.graph.trellis(decoder.stay, decoder.word_weights)

    def row(index: int) -> list[float]:
        transcript = graphs[index].trellis(decoder.stay, decoder.word_weights)
        own = np.searchsorted(decoder.graph.states, graphs[index].states)
        values = []
        for factor in factors:
            longer = stretched(clips[index], factor, interpolation, model.run_context.frontend)
            frames = model.observe(longer)
            scores, length = emitter.scores(frames, decoder.graph.states), len(frames)
            if objective == "posterior":
                # Scaled to the original length, or a longer clip would only be surer of itself.
                scale = _POSTERIOR_SCALE / factor
                said = _likelihood(transcript, scores[own], length, scale)
                values.append(said - _likelihood(anything, scores, length, scale))
            else:
                said = _likelihood(transcript, scores[own], length)
                values.append(said / length if objective == "likelihood_per_frame" else said)
        advance(1)
        return values

    with progress("Scoring stretch factors", len(clips)) as advance:
        return _without_gaps(np.array(map_threads(row, range(len(clips)))))


def _likelihood(trellis: Trellis, scores: np.ndarray, length: int, scale: float = 1.0) -> float:
    softened = trellis._replace(weights=trellis.weights * scale)
    return float(forward(softened, scores * np.float32(scale), np.array([0, length]))[0])


def _without_gaps(table: np.ndarray) -> np.ndarray:
    """Where a clip is too short for its transcript, give it its worst score under any factor."""
    fits = np.isfinite(table)
    worst = np.where(fits, table, np.inf).min(axis=1, keepdims=True)
    return np.where(fits, table, np.where(np.isfinite(worst), worst, 0))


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
