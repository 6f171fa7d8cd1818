"""`model=linear`: the plainest head for any front-end, learnt in closed form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch

from sorilab.data import Clip
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.embeddings import Backend, Share, fit_backend, sample_voices
from sorilab.models.model import Classes, Keep, Learnt, Model
from sorilab.models.scaling import (
    Scale,
    scaled,
    standard_scale,
    statistics,
    torch_scaled,
    torch_statistics,
)
from sorilab.models.stage import Stage
from sorilab.runtime.cosines import Embedder, cosine_scores
from sorilab.runtime.state import record


@record
class LinearState(Backend, Learnt):
    scale: Scale


@dataclass(eq=False, kw_only=True, repr=False)
class Linear(Model):
    """`model=linear`: the plainest head, with no training by gradients.

    A clip is its frames' statistics, whitened within classes. A class is its clips' mean.

    A score is the cosine between them.
    """

    whitening: Share = 0.6
    asnorm_share: Share = 0.2

    widest_frames: ClassVar[int | None] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learnt: LinearState = LinearState()

    def logged_metrics(self) -> tuple[str, ...]:
        return ()

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        goal = self.run_context.goal
        sample, _, labels = zip(
            *sample_voices(clips, goal, [1], self.random("sample")), strict=True
        )
        rows = np.array([statistics(each) for each in sample])
        self.learnt.scale = standard_scale([rows])
        keeps_cohort = goal.open_set and self.asnorm_share > 0
        rows = scaled(rows, self.learnt.scale)
        fit_backend(self.learnt, rows, labels, self.whitening, 0, keeps_cohort)
        yield from ()

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        for name, clips in classes.items():
            self.enrolled[name] = {"embedding": self.embed(clips).mean(axis=0)}
        yield from ()

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        cohort = self.learnt.cohort
        return cosine_scores(self.embed(clips), self._means(), cohort, self.asnorm_share)

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        row = torch_scaled(torch_statistics(clip), self.learnt.scale)
        return self.learnt.torch_scores(row, self._means(), self.asnorm_share)

    def torch_embedder(self, clip: TorchClip, keep: Keep) -> Embedder:
        return Embedder(keep(self.torch_embed(clip)), self.learnt.cohort, self.asnorm_share)

    def torch_embed(self, clip: TorchClip) -> torch.Tensor:
        return self.learnt.torch_mapped(torch_scaled(torch_statistics(clip), self.learnt.scale))[0]

    def embed(self, clips: Sequence[Clip]) -> np.ndarray:
        rows = np.array([statistics(clip) for clip in clips])
        return self.learnt.mapped(scaled(rows, self.learnt.scale))

    def _means(self) -> np.ndarray:
        return np.array([state["embedding"] for state in self.enrolled.values()])
