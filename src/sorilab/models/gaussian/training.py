"""The steps from a first segmentation to trained GMM-HMMs."""

import functools
from collections import Counter, defaultdict
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import linkage

from sorilab.data import Example
from sorilab.data.streaming import spooled
from sorilab.models.gaussian.fmllr import decorrelating_transform
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.models.stage import Stage
from sorilab.models.trellis.blocks import Block, Emitter, aligned_states, pack, transcript_graphs
from sorilab.models.trellis.reestimation import Reestimation, path_statistics, stay_chances
from sorilab.runtime.decoding.graphs import Lexicon, Units

# What a new voice loses, in nats for each frame and feature, is about this over the speakers heard.
_LOSS_PER_FEATURE = 0.33
# A word of one or two speakers is often tested on them, and must not win everything.
_SPEAKERS_ADDED = 2
_CLIP_BESIDE_A_SPEAKER = 0.3
_EDGE = "#"
_LEAST_GAIN = 100.0
Context = tuple[str, str]
_MLLT_ROUNDS, _MOST_MLLT_FRAMES = 3, 150_000


# Keeping a word that has more data from drawing the other words' clips to itself.
# Such a word has wider Gaussians, and means nearer to those of a new speaker. So it fits any new
# voice better, whatever was said.


def with_shared_variances(mixtures: Mixtures, units: Units, share: float) -> Mixtures:
    """Take `share` of each variance from the mean of all the words'. Silence keeps its own."""
    in_words = mixtures.state_of >= len(units.silence)
    if not share or not (counts := mixtures.counts * in_words).any():
        return mixtures
    offsets = counts @ mixtures.variances / counts.sum() - mixtures.variances
    return replace(mixtures, variances=mixtures.variances + share * in_words[:, None] * offsets)


def with_fair_odds(mixtures: Mixtures, units: Units, examples: Sequence[Example]) -> Mixtures:
    """Give each word's frames back what they lose by its having few speakers and clips.

    That goes into the mixture weights, which then need not sum to 1.
    """
    clips: dict[str, Counter[str]] = defaultdict(Counter)
    for example in examples:
        if not example.original:
            clips[example.text][example.speaker] += 1
    losses = np.array([_scarcity(np.array([*clips[word].values()])) for word in units.words])
    gains = np.append(losses - losses.mean(), 0) * _LOSS_PER_FEATURE * mixtures.means.shape[1]
    word_of = np.array(units.unit_of)[mixtures.state_of]
    return replace(mixtures, weights=mixtures.weights * np.exp(gains[word_of]))


def _scarcity(clips: np.ndarray) -> float:
    """From each speaker's count of clips. One who gave most of them counts for most."""
    speakers = clips.sum() ** 2 / np.square(clips).sum()
    return 1 / (speakers + _SPEAKERS_ADDED) + _CLIP_BESIDE_A_SPEAKER / (
        clips.sum() + _SPEAKERS_ADDED
    )


# Triphones within words, with their states tied by decision trees (Young et al., 1994).
# The questions come from the data, by clustering the phones, so no language needs a list of them.
# Every context in the lexicon goes down the trees, so an unseen one lands beside its nearest kin.


def untied_triphones(
    lexicon: Lexicon, monophones: Units
) -> tuple[Units, list[tuple[int, Context]]]:
    """Give each context its own states. Also returns each one's monophone state and context."""
    numbers = {(state, (_EDGE, _EDGE)): state for state in monophones.silence}
    words: dict[str, list[list[int]]] = {}
    for word, ways in lexicon.items():
        for way, chain in zip(ways, monophones.words[word], strict=True):
            around, each = [_EDGE, *way, _EDGE], len(chain) // len(way)
            keys = [(x, (around[i // each], around[i // each + 2])) for i, x in enumerate(chain)]
            words.setdefault(word, []).append(
                [numbers.setdefault(key, len(numbers)) for key in keys]
            )
    return Units(monophones.silence, words, [monophones.unit_of[x] for x, _ in numbers]), list(
        numbers
    )


def tie(
    untied: Units,
    origins: Sequence[tuple[int, Context]],
    statistics: np.ndarray,
    phones: Sequence[str],
    least_frames: float,
) -> tuple[Units, np.ndarray]:
    """Return the tied units, and the tied state of each untied one.

    `statistics` are the untied states' sums of x, x² and 1. A tied state keeps `least_frames`.
    """
    questions = _phone_sets(statistics, untied.unit_of, phones)
    roots = defaultdict(list)
    for state, (monophone, _) in enumerate(origins):
        roots[monophone].append(state)
    answers = np.array(
        [[side in question for side in context for question in questions] for _, context in origins]
    )
    tied_of = np.zeros(len(origins), int)
    unit_of: list[int] = []
    for members in roots.values():
        for leaf in _leaves(np.array(members), answers, statistics, least_frames):
            tied_of[leaf] = len(unit_of)
            unit_of.append(untied.unit_of[leaf[0]])
    words = {word: [tied_of[x].tolist() for x in chains] for word, chains in untied.words.items()}
    return Units(untied.silence, words, unit_of), tied_of


def _leaves(
    members: np.ndarray, answers: np.ndarray, statistics: np.ndarray, least_frames: float
) -> Iterator[np.ndarray]:
    whole = statistics[members].sum(axis=0)
    yes = answers[members].T @ statistics[members]
    gains = _likelihood(yes) + _likelihood(whole - yes) - _likelihood(whole[None])
    gains[np.minimum(yes[:, -1], whole[-1] - yes[:, -1]) < least_frames] = -np.inf
    if gains.max() < _LEAST_GAIN:
        yield members
        return
    chosen = answers[members, gains.argmax()]
    for part in (members[chosen], members[~chosen]):
        yield from _leaves(part, answers, statistics, least_frames)


def _likelihood(statistics: np.ndarray) -> np.ndarray:
    """The log likelihood of each row's frames under one Gaussian, less a constant per frame."""
    counts = np.maximum(statistics[:, -1:], 1e-9)
    means, squares = np.split(statistics[:, :-1] / counts, 2, axis=1)
    return -statistics[:, -1] * np.log(np.maximum(squares - means**2, 0.01)).sum(axis=1) / 2


def _phone_sets(
    statistics: np.ndarray, unit_of: Sequence[int], phones: Sequence[str]
) -> list[set[str]]:
    """Each phone, the word's edge, and every cluster of phones that sound alike."""
    sums = np.array([statistics[np.equal(unit_of, x)].sum(axis=0) for x in range(len(phones))])
    means = np.split(sums[:, :-1], 2, axis=1)[0] / np.maximum(sums[:, -1:], 1)
    sets = [{phone} for phone in phones]
    for one, other, *_ in linkage(means, "ward") if len(phones) > 1 else ():
        sets.append(sets[int(one)] | sets[int(other)])
    # Of questions that divide the seen contexts alike the first wins, and a broad one is the
    # better guide to unseen contexts.
    return sorted([*sets, {_EDGE}], key=len, reverse=True)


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
