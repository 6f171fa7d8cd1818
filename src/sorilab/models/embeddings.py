"""Making cosines between embeddings suit voices that the net never heard.

A net trained on a few speakers spends its last layer on them. Unseen voices of a kind that was
rare in training then crowd together, and score high against each other.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field
from torch.nn.functional import normalize

from sorilab.data import Clip, Example, Goal
from sorilab.data.clips import grouped
from sorilab.runtime.cosines import SMALLEST_TOP_N, unit
from sorilab.runtime.state import record, stored_as
from sorilab.sound.torch_frames import constant

Share = Annotated[float, Field(ge=0, lt=1)]
_MOST_CLIPS, _CLIPS_PER_VOICE = 1200, 10
_WIDEST_WHOLE, _MOST_DIRECTIONS = 1024, 400


@dataclass(frozen=True)
class Whitening:
    centre: np.ndarray
    matrix: np.ndarray
    is_partial: bool = False
    """Whether the matrix holds only the directions to play down, as for wide embeddings."""

    def applied(self, rows: Any, tensor: Callable[[np.ndarray], Any] = np.asarray) -> Any:
        """To rows of unit length, in NumPy or torch."""
        centred, matrix = rows - tensor(self.centre), tensor(self.matrix)
        return centred - centred @ matrix @ matrix.T if self.is_partial else centred @ matrix


@record
class Backend:
    """What stands between a net's embeddings and their scores."""

    whitening: Whitening | None = None
    spreading: Whitening | None = None
    cohort: np.ndarray | None = stored_as("rivals", default=None)
    """Embeddings of training clips, for adaptive S-norm."""

    def mapped(self, embeddings: np.ndarray) -> np.ndarray:
        for step in filter(None, (self.whitening, self.spreading)):
            embeddings = whitened(embeddings, step)
        return embeddings

    def torch_mapped(self, raw: torch.Tensor) -> torch.Tensor:
        for step in filter(None, (self.whitening, self.spreading)):
            raw = normalize(step.applied(normalize(raw), constant))
        return raw

    def torch_scores(self, raw: torch.Tensor, enrolled: np.ndarray, share: float) -> torch.Tensor:
        """`cosine_scores` of one embedding [1, size] that is not yet `mapped`."""
        tested, enrolled = normalize(self.torch_mapped(raw)), unit(enrolled)
        cosines = (tested @ constant(enrolled.T))[0]
        if (cohort := self.cohort) is None:
            return cosines
        top_n = min(max(round(share * len(cohort)), SMALLEST_TOP_N), len(cohort))
        own = (tested @ constant(cohort.T))[0].topk(top_n).values
        theirs = np.sort(enrolled @ cohort.T, axis=1)[:, -top_n:]
        by_clip = (cosines - own.mean()) / ((own - own.mean()).square().mean().sqrt() + 1e-9)
        by_class = (cosines - constant(theirs.mean(axis=1))) / constant(theirs.std(axis=1) + 1e-9)
        return (by_clip + by_class) / 2


def fit_backend(
    backend: Backend,
    embeddings: np.ndarray,
    voices: Sequence[str],
    whitening: float,
    spreading: float,
    keeps_cohort: bool,
) -> None:
    embeddings = unit(embeddings)
    if whitening:
        backend.whitening = fit_whitening(embeddings, voices, whitening)
        embeddings = whitened(embeddings, backend.whitening)
    if spreading:
        backend.spreading = fit_whitening(embeddings, [""] * len(voices), spreading)
        embeddings = whitened(embeddings, backend.spreading)
    if keeps_cohort:
        backend.cohort = embeddings.astype(np.float32)


def sample_voices(
    clips: Sequence[Clip], goal: Goal, speeds: Sequence[float], random: np.random.Generator
) -> Iterator[tuple[Clip, float, str]]:
    """Some of the clips, each with a speed to play it at and the voice that it then has."""

    def label(example: Example) -> str:
        # An unlabelled pair is at least known to be one voice.
        return goal.label(example) or (example.near or example).name

    sample = [clips[index] for index in random.permutation(len(clips))[:_MOST_CLIPS]]
    for name, own in grouped(sample, label).items():
        order = random.permutation(speeds) if goal.open_set else np.ones(1)
        for index, clip in enumerate(own):
            speed = float(order[index // _CLIPS_PER_VOICE % len(order)])
            yield clip, speed, f"{name}/{speed}"


def fit_whitening(embeddings: np.ndarray, labels: Sequence[str], strength: float) -> Whitening:
    """A map that plays down the directions in which embeddings of one label vary.

    With the same label throughout, that spreads all the embeddings more evenly over the sphere.
    """
    embeddings, names = unit(embeddings), np.array(labels)
    offsets = np.concatenate(
        [(own := embeddings[names == x]) - own.mean(axis=0) for x in np.unique(names)]
    )
    if offsets.shape[1] > _WIDEST_WHOLE:
        return Whitening(embeddings.mean(axis=0), _widest_directions(offsets, strength), True)
    variances, axes = np.linalg.eigh(offsets.T @ offsets / len(offsets))
    shrunk = strength * variances + (1 - strength) * variances.mean() + 1e-12
    return Whitening(embeddings.mean(axis=0), axes / np.sqrt(shrunk))


def _widest_directions(offsets: np.ndarray, strength: float) -> np.ndarray:
    """[size, few]. Each one's squared length is the share of it that whitening would remove."""
    squares, mixes = np.linalg.eigh(offsets @ offsets.T)
    floor = (1 - strength) * squares.sum() / offsets.shape[1] + 1e-12
    squares, mixes = squares[-_MOST_DIRECTIONS:].clip(1e-12), mixes[:, -_MOST_DIRECTIONS:]
    removed = 1 - np.sqrt(floor / (strength * squares + floor))
    return (offsets.T @ mixes * np.sqrt(removed / squares)).astype(np.float32)


def whitened(embeddings: np.ndarray, whitening: Whitening) -> np.ndarray:
    return unit(whitening.applied(unit(embeddings)))
