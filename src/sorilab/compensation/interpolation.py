"""Stretching features in time (Lee, section 2.3)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from sorilab.data import Clip
from sorilab.data.clips import analyse, clip_of
from sorilab.data.fast_speech import Tempo
from sorilab.frontends import Frontend, Spectral
from sorilab.frontends.placeholders import Levels
from sorilab.models.model import Context
from sorilab.runtime.threads import chunked, map_threads

Interpolation = Literal["linear", "sinc", "copy"]
_SINC_REACH = 4
_CLIPS_PER_BATCH = 16


def stretch(frames: np.ndarray, factor: float, interpolation: Interpolation) -> np.ndarray:
    """Resample [time, size] to `factor` times as many frames, keeping the first and the last.

    >>> stretch(np.array([[0.0], [4.0]]), 2.5, "linear").ravel().tolist()
    [0.0, 1.0, 2.0, 3.0, 4.0]
    """
    places = np.linspace(0, len(frames) - 1, max(round(len(frames) * factor), 1))
    if interpolation == "copy":
        return frames[np.floor(places + 0.5).astype(int)]
    reach = _SINC_REACH if interpolation == "sinc" else 1
    neighbours = np.floor(places).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
    distance = places[:, None] - neighbours
    # The sinc is tapered by its own main lobe (Lanczos), as it would otherwise ring.
    weights = np.sinc(distance) * np.sinc(distance / reach) if reach > 1 else 1 - np.abs(distance)
    weights = (weights / weights.sum(axis=1, keepdims=True)).astype(frames.dtype)
    return (weights[:, None] @ frames[np.clip(neighbours, 0, len(frames) - 1)])[:, 0]


def stretched(clip: Clip, factor: float, interpolation: Interpolation, frontend: Frontend) -> Clip:
    """Stretch the static coefficients and only then take deltas, so that slopes shrink too."""
    if factor == 1:
        return clip
    return clip_of(clip.example, stretch(clip.analysis, factor, interpolation), frontend)


def has_time_frames(frontend: Frontend) -> bool:
    """Whether its frames can be interpolated: not samples, embeddings or a fusion's stand-ins."""
    return isinstance(frontend, Spectral) and not isinstance(frontend, Levels)


def stretched_clips(
    clips: Sequence[Clip],
    factors: Sequence[float],
    interpolation: Interpolation,
    context: Context,
) -> list[Clip]:
    """Each by its own factor. Without frames to stretch, the audio is slowed at its own pitch."""
    frontend = context.frontend
    if has_time_frames(frontend):
        return [stretched(*x, interpolation, frontend) for x in zip(clips, factors, strict=True)]

    def slowed(indices: Sequence[int]) -> list[Clip]:
        examples = [clips[n].example.with_effect(Tempo(1 / float(factors[n]))) for n in indices]
        found = zip(examples, analyse(examples, frontend, context.channel), strict=True)
        return [clip_of(*each, frontend) for each in found]

    changed = [index for index, factor in enumerate(factors) if factor != 1]
    made = (x for some in map_threads(slowed, chunked(changed, _CLIPS_PER_BATCH)) for x in some)
    return [
        clip if factor == 1 else next(made) for clip, factor in zip(clips, factors, strict=True)
    ]
