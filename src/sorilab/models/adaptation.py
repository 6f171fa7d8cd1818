"""Adapting densities to each class by MAP, and setting a speaker's likelihood against others'."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

import numpy as np
import torch
from pydantic import PositiveInt
from scipy.special import logsumexp

from sorilab.data import Clip
from sorilab.data.clips import grouped
from sorilab.models.model import Classes, Learnt, Model
from sorilab.models.stage import Stage
from sorilab.runtime.cosines import t_norm
from sorilab.runtime.ordering import thinned
from sorilab.runtime.rejection import REJECTED
from sorilab.runtime.state import State, record, stored_as
from sorilab.sound.torch_frames import constant

_CLIPS_TO_FIND_A_COHORT = 20
MOST_COHORT_MODELS = 100

Normalization = Literal["background", "best", "cohort", "t_norm"]
Adapted = TypeVar("Adapted")


# Setting a speaker's likelihood against other voices' (Rhee et al., 2002, eq. 1 and 2).


@record
class AdaptedState(Learnt):
    cohort_models: dict[str, State] = stored_as("rivals")
    """A model of each background speaker, if the normalisation needs them."""


@dataclass(eq=False, kw_only=True, repr=False)
class AdaptedModel(Model):
    """A model whose classes are adapted copies of one background model.

    A score is the class's log likelihood per frame, less that of the `background` model; or of
    the `best` background speaker (eq. 1); or the sum over the class's `cohort` (eq. 2); or for
    `t_norm`, less the background speakers' mean and over their standard deviation.
    """

    normalization: Normalization = "background"
    cohort: PositiveInt = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        self.learnt: AdaptedState = AdaptedState()

    def adapt(self, classes: Classes, into: dict[str, State]) -> Iterator[Stage]:
        """Put a copy of the background model, adapted to each class, `into` the mapping."""
        raise NotImplementedError

    def likelihoods(
        self, clips: Sequence[Clip], voices: Sequence[State]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Log likelihood ratios to the background model [clips, voices], and frames per clip."""
        raise NotImplementedError

    def learn_cohort_models(self, clips: Sequence[Clip]) -> Iterator[Stage]:
        """Adapt a model to each background speaker, if the normalisation needs them."""
        self.learnt.cohort_models = {}
        if self.run_context.goal.open_set and self.normalization != "background":
            speakers = list(grouped(clips, self.run_context.goal.label).items())
            yield from self.adapt(dict(speakers[:MOST_COHORT_MODELS]), self.learnt.cohort_models)

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        yield from self.adapt(classes, self.enrolled)
        cohort = list(self.learnt.cohort_models.values())
        if cohort and self.normalization == "cohort":
            for name, clips in classes.items():
                sample = thinned(clips, _CLIPS_TO_FIND_A_COHORT)
                nearness = self.likelihoods(sample, cohort)[0].sum(axis=0)
                self.enrolled[name]["cohort"] = np.argsort(-nearness)[: self.cohort]

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        voices, cohort = list(self.enrolled.values()), list(self.learnt.cohort_models.values())
        ratios, frames = self.likelihoods(clips, voices + cohort)
        own, others = ratios[:, : len(voices)], ratios[:, len(voices) :]
        divisor = np.maximum(frames, 1)[:, None]
        if cohort and self.normalization == "best":
            own = own - others.max(axis=1, keepdims=True)
        elif cohort and self.normalization == "cohort":
            own = own - np.column_stack([logsumexp(others[:, x["cohort"]], axis=1) for x in voices])
        scores = own / divisor
        if cohort and self.normalization == "t_norm":
            scores = t_norm(scores, others / divisor)
        return np.where(frames[:, None] > 0, scores, REJECTED)

    def torch_normalised(self, likelihoods: torch.Tensor, speech: torch.Tensor) -> torch.Tensor:
        """`score`, from [time, the background, the classes and the cohort] and a mask [time]."""
        count, cohort = len(self.enrolled), self.learnt.cohort_models
        ratios = (speech[None] @ (likelihoods[:, 1:] - likelihoods[:, :1]))[0]
        own, others, frames = ratios[:count], ratios[count:], speech.sum().clamp(min=1)
        if cohort and self.normalization == "best":
            own = own - others.max()
        elif cohort and self.normalization == "cohort":
            own = own - others[constant([x["cohort"] for x in self.enrolled.values()])].logsumexp(1)
        scores = own / frames
        if cohort and self.normalization == "t_norm":
            scores = t_norm(scores, others / frames)
        return torch.where(speech.sum() > 0, scores, torch.full_like(scores, REJECTED))


class MapAdaptation(Stage, Generic[Adapted]):
    """Each epoch gathers a class's statistics with its present model, and adapts the prior anew."""

    name = "enrolment"
    metrics = ()

    def __init__(
        self,
        classes: Classes,
        prior: Adapted,
        gather: Callable[[Sequence[Clip], Adapted], np.ndarray],
        adapt: Callable[[np.ndarray], Adapted],
        epochs: int = 1,
    ) -> None:
        self.classes, self.gather, self.adapt, self.epochs = classes, gather, adapt, epochs
        self.adapted = dict.fromkeys(classes, prior)

    def batches(self) -> list[str]:
        return list(self.classes)

    def step(self, batch: str) -> None:
        self.adapted[batch] = self.adapt(self.gather(self.classes[batch], self.adapted[batch]))

    def end_epoch(self) -> dict[str, float]:
        return {}
