"""`model=vq_hmm`: discrete HMMs over an LBG codebook, the baseline of Kim and Lee (1993)."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt

from sorilab.data import Clip
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.adaptation import MapAdaptation
from sorilab.models.clustering import lbg_codebook, nearest
from sorilab.models.model import Classes
from sorilab.models.scaling import SCALES, Scale, scaled, torch_scaled
from sorilab.models.stage import Stage
from sorilab.models.trellis.blocks import even_paths, pack, transcript_graphs
from sorilab.models.trellis.model import Transcripts, TrellisModel, TrellisState
from sorilab.models.trellis.reestimation import Occupy, Reestimation, path_statistics, stay_chances
from sorilab.runtime.state import State, record
from sorilab.sound.torch_frames import constant

_MOST_CODEBOOK_FRAMES = 60_000


@dataclass(frozen=True, eq=False)
class Histograms:
    """Each state's chance of each code word, [states, codes]. Statistics are counts like it."""

    chances: np.ndarray
    smoothing: float

    @functools.cached_property
    def _logs(self) -> np.ndarray:
        return np.log(self.chances).astype(np.float32)

    def scores(self, frames: np.ndarray, states: np.ndarray) -> np.ndarray:
        return self._logs[states].take(frames, axis=1)

    def torch_scores(self, frames: torch.Tensor) -> torch.Tensor:
        return constant(self._logs.T)[frames]

    def empty_statistics(self) -> np.ndarray:
        return np.zeros(self.chances.shape)

    def statistics(
        self, frames: np.ndarray, states: np.ndarray, occupy: Occupy
    ) -> tuple[np.ndarray, np.ndarray]:
        codes = np.eye(self.chances.shape[1], dtype=np.float32)[frames]
        return states, occupy(self.scores(frames, states)) @ codes

    def updated(self, statistics: np.ndarray) -> Self:
        return self._from_counts(statistics + self.smoothing)

    def adapted(self, statistics: np.ndarray, relevance: float) -> Self:
        return self._from_counts(statistics + relevance * self.chances)

    def _from_counts(self, counts: np.ndarray) -> Self:
        return replace(self, chances=counts / counts.sum(axis=1, keepdims=True))


@record
class DiscreteState(TrellisState):
    scale: Scale
    codebook: np.ndarray
    chances: np.ndarray
    """[states, codes]."""


@dataclass(eq=False, kw_only=True, repr=False)
class DiscreteHmm(TrellisModel):
    """`model=vq_hmm`: a hidden Markov model over vector-quantised frames.

    Each frame becomes its nearest code word, and each state has a histogram of those.
    """

    codebook: PositiveInt = 64
    input_scale: Literal["range", "band"] = "band"
    smoothing: PositiveFloat = 0.3
    epochs: PositiveInt = 10
    relevance: PositiveFloat = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learnt: DiscreteState = DiscreteState()

    def logged_metrics(self) -> tuple[str, ...]:
        return ("word models/log_likelihood",)

    def learn_states(self, clips: Sequence[Clip], transcripts: Transcripts) -> Iterator[Stage]:
        frames = np.concatenate([clip.frames for clip in clips])
        sample = frames[self.random("codebook").permutation(len(frames))[:_MOST_CODEBOOK_FRAMES]]
        self.learnt.scale = SCALES[self.input_scale]([sample])
        self.learnt.codebook = lbg_codebook(scaled(sample, self.learnt.scale), self.codebook)
        units = self.word_units(clips, transcripts)
        codes = [self.observe(clip) for clip in clips]
        paths = even_paths(clips, transcripts, units)
        flat = Histograms(np.full((units.states, self.codebook), 1 / self.codebook), self.smoothing)
        stage = Reestimation(
            "word models",
            pack(codes, transcript_graphs(units, transcripts)),
            flat.updated(path_statistics(flat, codes, paths)),
            stay_chances(paths, units.states),
            self.epochs,
        )
        yield stage
        self.learnt.units, self.learnt.stay = units, stage.stay
        self.learnt.chances = stage.densities.chances

    def observe(self, clip: Clip) -> np.ndarray:
        return nearest(scaled(clip.frames, self.learnt.scale), self.learnt.codebook)

    def torch_observe(self, clip: TorchClip) -> torch.Tensor:
        frames, codebook = torch_scaled(clip.frames, self.learnt.scale), self.learnt.codebook
        return (frames @ constant(codebook.T) - constant((codebook**2).sum(axis=1) / 2)).argmax(1)

    def emitter(self, voice: State | None = None) -> Histograms:
        return Histograms(voice["chances"] if voice else self.learnt.chances, self.smoothing)

    def adapt(self, classes: Classes, into: dict[str, State]) -> Iterator[Stage]:
        prior = self.emitter()
        stage = MapAdaptation(
            classes,
            prior,
            self.aligned_statistics,
            lambda statistics: prior.adapted(statistics, self.relevance),
        )
        yield stage
        into.update({name: {"chances": each.chances} for name, each in stage.adapted.items()})
