"""hmmlearn and scikit-learn as models, so that they meet the very trials that ours do."""

import importlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from sorilab.data import Clip
from sorilab.data.clips import frames_of
from sorilab.models import Model, Stage
from sorilab.models.model import Classes
from sorilab.models.scaling import Scale, scaled, standard_scale
from sorilab.runtime.errors import UserError
from sorilab.runtime.state import State, as_state

_STAY = 0.9
_HMM_PARAMETERS = "startprob_", "transmat_", "weights_", "means_", "covars_"
_GMM_PARAMETERS = "weights_", "means_", "covariances_", "precisions_cholesky_"
_RANGE_DB = 40


@dataclass(eq=False, kw_only=True, repr=False)
class _Peer(Model):
    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        self.shared["scale"] = as_state(standard_scale([clip.frames for clip in clips]))
        yield from ()

    def frames_of(self, clip: Clip) -> np.ndarray:
        return scaled(clip.frames, Scale(**self.shared["scale"])).astype(float)


@dataclass(eq=False, kw_only=True, repr=False)
class HmmlearnWords(_Peer):
    """A left-to-right `GMMHMM` for each text, started by k-means on equal parts of its clips."""

    states: PositiveInt = 8
    mixtures: PositiveInt = 5
    iterations: PositiveInt = 10

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        for name, clips in classes.items():
            frames = [self.frames_of(clip) for clip in clips]
            hmm = self._hmm(self._start(frames)).fit(np.concatenate(frames), [*map(len, frames)])
            self.enrolled[name] = {key: getattr(hmm, key) for key in _HMM_PARAMETERS}
        yield from ()

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        hmms = [self._hmm(state) for state in self.enrolled.values()]
        return np.array([[hmm.score(self.frames_of(clip)) for hmm in hmms] for clip in clips])

    def _start(self, frames: Sequence[np.ndarray]) -> State:
        parts = [
            np.concatenate(x)
            for x in zip(*(np.array_split(y, self.states) for y in frames), strict=True)
        ]
        kmeans = _imported("sklearn.cluster").KMeans(
            self.mixtures, random_state=self.run_context.seed % 2**32
        )
        moves = _STAY * np.eye(self.states) + (1 - _STAY) * np.eye(self.states, k=1)
        values = (
            np.eye(self.states)[0],
            moves / moves.sum(axis=1, keepdims=True),
            np.full((self.states, self.mixtures), 1 / self.mixtures),
            np.array([kmeans.fit(part).cluster_centers_ for part in parts]),
            np.array([[part.var(axis=0) + 1e-3] * self.mixtures for part in parts]),
        )
        return dict(zip(_HMM_PARAMETERS, values, strict=True))

    def _hmm(self, parameters: State) -> Any:
        # Without slight priors, a Gaussian that gets no frames ends in NaN.
        priors = {
            "means_weight": 1e-3,
            "covars_prior": -1.0,
            "covars_weight": 0.01,
            "weights_prior": 1.001,
        }
        hmm = _imported("hmmlearn.hmm").GMMHMM(
            self.states,
            self.mixtures,
            n_iter=self.iterations,
            init_params="",
            tol=-np.inf,
            **priors,
        )
        vars(hmm).update(parameters)
        return hmm


@dataclass(eq=False, kw_only=True, repr=False)
class SklearnUbm(_Peer):
    """A diagonal `GaussianMixture` of the background's speech, with means adapted by MAP."""

    mixtures: PositiveInt = 64
    relevance: PositiveFloat = 16

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        yield from super().learn(clips, held_out)
        background = self._gmm({}).fit(self._speech(clips))
        self.shared["background"] = {key: getattr(background, key) for key in _GMM_PARAMETERS}

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        background = self._gmm(self.shared["background"])
        for name, clips in classes.items():
            shares = background.predict_proba(frames := self._speech(clips))
            sums = shares.T @ frames + self.relevance * background.means_
            self.enrolled[name] = {"means_": sums / (shares.sum(axis=0)[:, None] + self.relevance)}
        yield from ()

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        speech = [self._speech([clip]) for clip in clips]
        frames, lengths = np.concatenate(speech), np.array([*map(len, speech)])
        gmms = (self._gmm(self.shared["background"] | x) for x in ({}, *self.enrolled.values()))
        sums = [np.add.reduceat(x.score_samples(frames), lengths.cumsum() - lengths) for x in gmms]
        return ((np.array(sums[1:]) - sums[0]) / lengths).T

    def _speech(self, clips: Sequence[Clip]) -> np.ndarray:
        return np.concatenate([self.frames_of(clip)[clip.level > -_RANGE_DB] for clip in clips])

    def _gmm(self, parameters: State) -> Any:
        gmm = _imported("sklearn.mixture").GaussianMixture(
            self.mixtures,
            covariance_type="diag",
            reg_covar=1e-3,
            random_state=self.run_context.seed % 2**32,
        )
        vars(gmm).update(parameters)
        return gmm


@dataclass(eq=False, kw_only=True, repr=False)
class LogisticRegression(Model):
    """scikit-learn's, on each column's standardised mean and maximum over the clip."""

    widest_frames: ClassVar[int | None] = None

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        rows, goal = self._pooled(clips), self.run_context.goal
        if goal.enrols or any(len(clip.example.words) > 1 for clip in clips):
            raise UserError("This peer tells only isolated words apart.")
        scale = standard_scale([rows])
        fitted = _imported("sklearn.linear_model").LogisticRegression(max_iter=1000)
        fitted.fit(scaled(rows, scale), [goal.label(clip.example) for clip in clips])
        weights = np.column_stack([fitted.coef_, fitted.intercept_])
        # For two classes it gives only the second's.
        weights = np.vstack([0 * weights, weights]) if len(weights) == 1 else weights
        self.shared = {
            "scale": as_state(scale),
            "weights": dict(zip(map(str, fitted.classes_), weights, strict=True)),
        }
        yield from ()

    def enrol(self, classes: Classes) -> Iterator[Stage]:
        self.enrolled.update({name: {"weights": x} for name, x in self.shared["weights"].items()})
        yield from ()

    def score(self, clips: Sequence[Clip]) -> np.ndarray:
        weights = np.array([each["weights"] for each in self.enrolled.values()])
        rows = scaled(self._pooled(clips), Scale(**self.shared["scale"]))
        return rows @ weights[:, :-1].T + weights[:, -1]

    def _pooled(self, clips: Sequence[Clip]) -> np.ndarray:
        return np.array([np.r_[x.mean(axis=0), x.max(axis=0)] for x in frames_of(clips)])


def _imported(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise UserError("The peers need the dev extra: pip install '.[dev]'.") from None
