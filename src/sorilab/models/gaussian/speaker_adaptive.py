"""Speaker-adaptive training and decoding: each speaker's frames go through their own fMLLR map."""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from sorilab.data.streaming import spooled
from sorilab.models.gaussian.fmllr import TransformEstimator, transformed
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.models.gaussian.training import Recipe, TrainedHmm
from sorilab.models.stage import Stage
from sorilab.models.trellis.blocks import Emitter, states_along
from sorilab.models.trellis.decoding import Decoder
from sorilab.models.trellis.reestimation import Reestimation
from sorilab.runtime.threads import map_threads

_TRAINING_ROUNDS, _EPOCHS_PER_ROUND = 3, 2
_DECODING_PASSES = 2
Frames = Sequence[np.ndarray]


def train_adaptively(
    hmm: TrainedHmm, recipe: Recipe, speakers: Sequence[str]
) -> Generator[Stage, None, tuple[Mixtures, Recipe]]:
    """Estimate the maps and the model in turn. Returns its mixtures, and the mapped frames."""
    mixtures, mapped = hmm.mixtures, recipe
    for number in range(1, _TRAINING_ROUNDS + 1):
        paths = mapped.align(hmm.units, mixtures, hmm.stay)
        mapped = replace(
            recipe, frames=_mapped(recipe.frames, mapped.frames, paths, speakers, mixtures)
        )
        blocks = mapped.blocks(hmm.units)
        stage = Reestimation(
            f"speaker-adaptive round {number}", blocks, mixtures, hmm.stay, _EPOCHS_PER_ROUND
        )
        yield stage
        mixtures = stage.densities
    return mixtures, mapped


def adapt_to_speakers(
    frames: Frames,
    speakers: Sequence[str],
    decoder: Decoder,
    unadapted: Emitter,
    adaptive: Mixtures,
) -> Frames:
    """Map each speaker's frames by what a first decoding heard. No transcript is used."""
    mapped, emitter = frames, unadapted
    for _ in range(_DECODING_PASSES):
        paths = [states_along(decoder.graph, arcs) for arcs in decoder.best_arcs(mapped, emitter)]
        mapped, emitter = _mapped(frames, mapped, paths, speakers, adaptive), adaptive
    return mapped


def _mapped(
    frames: Frames, heard: Frames, paths: Frames, speakers: Sequence[str], mixtures: Mixtures
) -> Frames:
    estimator = TransformEstimator(mixtures)
    members: dict[str, list[int]] = {}
    for index, speaker in enumerate(speakers):
        members.setdefault(speaker, []).append(index)

    def estimate(own: list[int]) -> np.ndarray:
        return estimator.estimate(
            *(np.concatenate([x[i] for i in own]) for x in (frames, heard, paths))
        )

    maps = dict(zip(members, map_threads(estimate, members.values()), strict=True))
    return spooled(
        transformed(own, maps[speaker]) for own, speaker in zip(frames, speakers, strict=True)
    )
