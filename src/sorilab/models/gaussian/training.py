"""The steps from a first segmentation to trained GMM-HMMs."""

import functools
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sorilab.corpora.corpus import Lexicon
from sorilab.data.streaming import spooled
from sorilab.models.gaussian.balance import with_shared_variances
from sorilab.models.gaussian.fmllr import decorrelating_transform
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.models.gaussian.tying import tie, untied_triphones
from sorilab.models.stage import Stage
from sorilab.models.trellis.blocks import Block, Emitter, aligned_states, pack, transcript_graphs
from sorilab.models.trellis.reestimation import Reestimation, path_statistics, stay_chances
from sorilab.runtime.decoding.units import Units

_MLLT_ROUNDS, _MOST_MLLT_FRAMES = 3, 150_000


@dataclass(frozen=True)
class TrainedHmm:
    units: Units
    mixtures: Mixtures
    stay: np.ndarray


@dataclass(frozen=True)
class Recipe:
    """The training data, and how large a model to grow on it."""

    frames: Sequence[np.ndarray]
    transcripts: list[tuple[str, ...]]
    mixtures: int
    frames_per_gaussian: float
    variance_floor: float
    epochs: int
    split_every: int
    """Epochs between doublings of the Gaussians; 0 starts with all of them."""
    variance_sharing: float = 0

    def blocks(self, units: Units) -> Sequence[Block]:
        return pack(self.frames, transcript_graphs(units, self.transcripts))

    def train(
        self, name: str, units: Units, paths: Sequence[np.ndarray]
    ) -> Generator[Stage, None, TrainedHmm]:
        """Start from one Gaussian per state, estimated along `paths`."""
        flat = self._flat(units)
        start = flat.updated(path_statistics(flat, self.frames, paths))
        stay = stay_chances(paths, units.states)
        grow = functools.partial(self._grow, units)
        stage = Reestimation(name, self.blocks(units), start, stay, self.epochs, grow)
        yield stage
        mixtures = with_shared_variances(stage.densities, units, self.variance_sharing)
        return TrainedHmm(units, mixtures, stage.stay)

    def decorrelate(self, hmm: TrainedHmm) -> Generator[Stage, None, tuple[TrainedHmm, np.ndarray]]:
        """Estimate an MLLT and the model in turn. Returns it, and the matrix for its frames."""
        recipe, matrix = self, np.eye(self.frames[0].shape[1], dtype=np.float32)
        for number in range(1, _MLLT_ROUNDS + 1):
            paths = recipe.align(hmm.units, hmm.mixtures, hmm.stay)
            sample = slice(None, None, sum(map(len, paths)) // _MOST_MLLT_FRAMES + 1)
            frames, path = (np.concatenate(list(each[sample])) for each in (recipe.frames, paths))
            step = decorrelating_transform(hmm.mixtures, frames, path)[:, :-1].astype(np.float32)
            recipe = replace(recipe, frames=spooled(each @ step.T for each in recipe.frames))
            matrix = step @ matrix
            moved = replace(hmm.mixtures, means=hmm.mixtures.means @ step.T)
            stage = Reestimation(
                f"MLLT round {number}", recipe.blocks(hmm.units), moved, hmm.stay, 2
            )
            yield stage
            hmm = TrainedHmm(hmm.units, stage.densities, stage.stay)
        return hmm, matrix

    def align(self, units: Units, emitter: Emitter, stay: np.ndarray) -> list[np.ndarray]:
        return aligned_states(self.blocks(units), emitter, stay)

    def triphones(
        self, monophones: TrainedHmm, lexicon: Lexicon, tied_frames: float
    ) -> tuple[Units, list[np.ndarray]]:
        """Tied triphones, and the monophones' alignment in terms of their states."""
        untied, origins = untied_triphones(lexicon, monophones.units)
        parents = np.array([state for state, _ in origins])
        paths = self.align(
            untied, _Borrowed(monophones.mixtures, parents), monophones.stay[parents]
        )
        statistics = path_statistics(self._flat(untied), self.frames, paths)
        phones = sorted({phone for ways in lexicon.values() for way in ways for phone in way})
        units, tied_of = tie(untied, origins, statistics, phones, tied_frames)
        return units, [np.where(path >= 0, tied_of[path], -1) for path in paths]

    def _flat(self, units: Units) -> Mixtures:
        return Mixtures.flat(units.states, self.frames[0].shape[1], self.variance_floor)

    def _grow(self, units: Units, mixtures: Mixtures, epoch: int) -> Mixtures:
        mixtures = with_shared_variances(mixtures, units, self.variance_sharing)
        return grown(mixtures, epoch, self.split_every, self.mixtures, self.frames_per_gaussian)


def grown(
    mixtures: Mixtures, epoch: int, split_every: int, most: int, frames_each: float
) -> Mixtures:
    """Double the Gaussians every `split_every` epochs, as far as `most` and the data allow."""
    if epoch % split_every if split_every else epoch:
        return mixtures
    size = min(2 ** (epoch // split_every), most) if split_every else most
    return mixtures.split(mixtures.affordable(size, frames_each))


@dataclass(frozen=True)
class _Borrowed:
    """Scores each state as its parent in another model."""

    lender: Emitter
    parents: np.ndarray

    def scores(self, frames: np.ndarray, states: np.ndarray) -> np.ndarray:
        return self.lender.scores(frames, self.parents[states])
