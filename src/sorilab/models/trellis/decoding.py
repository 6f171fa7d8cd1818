"""Finding the best sentence, and choosing how much the words' frequencies should count."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
from rapidfuzz.distance import Levenshtein

from sorilab.kernels.trellis import viterbi
from sorilab.models.trellis.blocks import Block, Emitter, best_arcs, pack, per_utterance
from sorilab.runtime.decoding.graphs import NO_WORD, Graph

# The middle of each list wins ties, and serves where there is nothing to validate on.
_UNIGRAM_WEIGHTS = (2.0, 6.0, 10.0, 15.0, 20.0)
_INSERTION_PENALTIES = (-15.0, 0.0, 10.0, 25.0, 45.0, 70.0, 110.0)
UNTUNED_PENALTY = _INSERTION_PENALTIES[3]


def word_weights(log_unigram: np.ndarray, weight: float, penalty: float) -> np.ndarray:
    """What a path gains on entering each word."""
    return weight * log_unigram - penalty


@dataclass(frozen=True)
class Decoder:
    graph: Graph
    vocabulary: list[str]
    log_unigram: np.ndarray
    stay: np.ndarray | None
    unigram_weight: float
    insertion_penalty: float

    @property
    def word_weights(self) -> np.ndarray:
        return word_weights(self.log_unigram, self.unigram_weight, self.insertion_penalty)

    def best_arcs(self, frames: Sequence[np.ndarray], emitter: Emitter) -> list[np.ndarray]:
        def work(block: Block) -> list[np.ndarray]:
            return block.apart(best_arcs(block, emitter, self.stay, self.word_weights))

        return per_utterance(pack(frames, [self.graph] * len(frames)), work)

    def words_along(self, arcs: np.ndarray) -> tuple[str, ...]:
        numbers = self.graph.words[arcs[arcs >= 0]]
        return tuple(self.vocabulary[number] for number in numbers[numbers != NO_WORD])

    def best_weights(
        self,
        frames: Sequence[np.ndarray],
        truths: Sequence[tuple[str, ...]],
        emitter: Emitter,
        unigram_weight: float | None,
        insertion_penalty: float | None,
    ) -> tuple[float, float]:
        """Search for whichever of the two is None, by word errors on these utterances."""
        weights = _UNIGRAM_WEIGHTS if unigram_weight is None else (unigram_weight,)
        penalties = _INSERTION_PENALTIES if insertion_penalty is None else (insertion_penalty,)
        if np.ptp(self.log_unigram) < 0.5 and unigram_weight is None:
            # With words about equally frequent, the weight would only act as a second penalty.
            weights = _UNIGRAM_WEIGHTS[:1]
        grid = list(itertools.product(weights, penalties))
        trellises = [
            self.graph.trellis(self.stay, word_weights(self.log_unigram, *x)) for x in grid
        ]

        def errors(block: Block) -> np.ndarray:
            scores = emitter.scores(block.frames, self.graph.states)
            paths = [block.apart(viterbi(each, scores, block.bounds)[1]) for each in trellises]
            return np.array(
                [
                    [Levenshtein.distance(truths[index], self.words_along(arcs)) for arcs in own]
                    for index, *own in zip(block.members, *paths, strict=True)
                ]
            )

        rows = per_utterance(pack(frames, [self.graph] * len(frames)), lambda x: list(errors(x)))
        table = sum(rows, np.zeros(len(grid))).reshape(len(weights), len(penalties))
        # A few hundred words give a rough surface; its smoothed low point carries over better.
        smooth = scipy.ndimage.gaussian_filter(table, 0.7, mode="nearest")
        offsets = np.indices(table.shape) - np.array(table.shape)[:, None, None] // 2
        return grid[int(np.argmin(smooth + 1e-3 * np.abs(offsets).sum(axis=0)))]
