"""`model=gmm_ubm`: one background mixture, its means adapted to each class (Reynolds, 2000)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt

from sorilab.data import Clip
from sorilab.data.clips import frames_of
from sorilab.data.streaming import in_blocks, spooled
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.kernels.mixtures import expand, mix
from sorilab.models.adaptation import AdaptedModel, AdaptedState, MapAdaptation, Normalization
from sorilab.models.gaussian.mixtures import Mixtures, by_state, likelihoods
from sorilab.models.gaussian.training import grown
from sorilab.models.model import Classes
from sorilab.models.scaling import (
    Scale,
    is_loud,
    scaled,
    standard_scale,
    torch_is_loud,
    torch_scaled,
    torch_without_channel,
    without_channel,
)
from sorilab.models.stage import Stage
from sorilab.models.submodel import Submodel
from sorilab.runtime.state import State, record, stored_as
from sorilab.runtime.threads import chunked, map_threads

_ONLY_STATE = np.array([0])
_FRAMES_PER_BLOCK, _CLIPS_PER_BLOCK, _BLOCKS_AT_ONCE = 2048, 8, 512
_SPLIT_EVERY, _FRAMES_PER_GAUSSIAN = 2, 20


@record
class UbmState(AdaptedState):
    scale: Scale
    mixtures: Mixtures
    without_channel: State | None = stored_as("twin", default=None)
    """With `channel=both`, what the model without the channel has learnt."""


@dataclass(eq=False, kw_only=True, repr=False)
class GmmUbm(AdaptedModel):
    """`model=gmm_ubm`: one Gaussian mixture for all speech, adapted to each class.

    The `channel` is a cue to the speaker within a session, and misleads across sessions.

    It is `kept`, or `removed` from each clip's speech; `both` averages a model of each kind.
    """

    mixtures: PositiveInt = 128
    epochs: PositiveInt = 24
    relevance: PositiveFloat = 16
    variance_floor: PositiveFloat = 0.01
    range_db: PositiveFloat = 40
    channel: Literal["kept", "removed", "both"] = "both"
    normalization: Normalization = "t_norm"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learnt: UbmState = UbmState()

    def logged_metrics(self) -> tuple[str, ...]:
        return ("background model*/log_likelihood",)

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        self.learnt.scale = standard_scale(frames_of(clips))
        flat = Mixtures.flat(1, len(self.learnt.scale.centre), self.variance_floor)
        stage = _MixtureTraining(self._blocks(clips), flat, self.mixtures, self.epochs)
        yield stage
        self.learnt.mixtures = stage.mixtures
        yield from self.learn_cohort_models(clips)
        if self.channel == "both":
            self.learnt.without_channel = yield from self._without_channel().learn(clips, held_out)

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        yield from super().enrol(classes)
        if self.learnt.without_channel:
            yield from self._without_channel().enrol(classes, self.enrolled)

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        if not self.learnt.without_channel:
            return super().score(clips)
        return (super().score(clips) + self._without_channel().score(self.enrolled, clips)) / 2

    def torch_score(self, clip: TorchClip) -> torch.Tensor:
        learnt = self.learnt
        voices = [*self.enrolled.values(), *learnt.cohort_models.values()]
        mixtures = [learnt.mixtures, *(replace(learnt.mixtures, means=x["means"]) for x in voices)]
        frames, speech = (
            torch_scaled(clip.frames, learnt.scale),
            (clip.level > -self.range_db).float(),
        )
        if self.channel == "removed":
            frames = torch_without_channel(frames, speech := torch_is_loud(clip))
        projections = np.concatenate([*map(by_state, mixtures)])
        scores = self.torch_normalised(likelihoods(projections, frames), speech)
        return (
            (scores + self._without_channel().torch_score(self.enrolled, clip)) / 2
            if learnt.without_channel
            else scores
        )

    def adapt(self, classes: Classes, into: dict[str, State]) -> Iterator[Stage]:
        prior = self.learnt.mixtures
        stage = MapAdaptation(
            classes,
            prior,
            lambda clips, mixtures: _statistics(mixtures, self._blocks(clips))[0],
            lambda statistics: prior.adapted(statistics, self.relevance),
        )
        yield stage
        into.update(
            {name: {"means": x.means.astype(np.float32)} for name, x in stage.adapted.items()}
        )

    def likelihoods(
        self, clips: Sequence[Clip], voices: Sequence[State]
    ) -> tuple[np.ndarray, np.ndarray]:
        means = [self.learnt.mixtures.means, *(voice["means"] for voice in voices)]
        projections = [replace(self.learnt.mixtures, means=mean).projection for mean in means]

        def work(block: Sequence[Clip]) -> np.ndarray:
            speech = [self._speech(clip) for clip in block]
            expanded, bounds = expand(np.concatenate(speech)), np.cumsum([0, *map(len, speech)])
            starts = np.array([0, len(projections[0])])
            mixed = [mix(each @ expanded.T, starts, leave_shares=False) for each in projections]
            scores = np.vstack(mixed)[:, : bounds[-1]]
            ratios = np.add.reduceat(scores[1:] - scores[0], bounds[:-1], axis=1, dtype=float)
            return np.column_stack([ratios.T, np.diff(bounds)])

        table = np.concatenate(map_threads(work, chunked(clips, _CLIPS_PER_BLOCK)))
        return table[:, :-1], table[:, -1]

    def _without_channel(self) -> Submodel:
        """The second model of `channel=both`. Checkpoints know it as `twin`."""
        inner = Submodel(replace(self, channel="removed"), "twin", "{} without the channel")
        return inner.within(self, self.learnt.without_channel)

    def _speech(self, clip: Clip) -> np.ndarray:
        if self.channel == "removed":
            loud = is_loud(clip)
            return without_channel(scaled(clip.frames, self.learnt.scale), loud)[loud]
        return scaled(clip.frames[clip.level > -self.range_db], self.learnt.scale)

    def _blocks(self, clips: Sequence[Clip]) -> Sequence[np.ndarray]:
        return spooled(in_blocks(map(self._speech, clips), _FRAMES_PER_BLOCK))


class _MixtureTraining(Stage):
    name = "background model"
    metrics = ("log_likelihood",)

    def __init__(
        self, blocks: Sequence[np.ndarray], mixtures: Mixtures, size: int, epochs: int
    ) -> None:
        self.blocks, self.mixtures, self.size, self.epochs = blocks, mixtures, size, epochs

    def step(self, batch: int) -> None:
        mixtures = grown(
            self.mixtures, self.epochs_done, _SPLIT_EVERY, self.size, _FRAMES_PER_GAUSSIAN
        )
        statistics, self._likelihood = _statistics(mixtures, self.blocks)
        self.mixtures = mixtures.updated(statistics)

    def end_epoch(self) -> dict[str, float]:
        return {"log_likelihood": self._likelihood}


def _statistics(mixtures: Mixtures, blocks: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
    """The statistics of all the frames, and their mean log likelihood."""

    def work(block: np.ndarray) -> tuple[np.ndarray, float, int]:
        likelihood = []

        def occupy(scores: np.ndarray) -> np.ndarray:
            likelihood.append(float(scores[0, : len(block)].sum(dtype=float)))
            return np.ones_like(scores)

        return mixtures.statistics(block, _ONLY_STATE, occupy)[1], likelihood[0], len(block)

    statistics, total, frames = mixtures.empty_statistics(), 0.0, 0
    for some in chunked(blocks, _BLOCKS_AT_ONCE):
        for sums, likelihood, count in map_threads(work, some):
            statistics, total, frames = statistics + sums, total + likelihood, frames + count
    return statistics, total / frames
