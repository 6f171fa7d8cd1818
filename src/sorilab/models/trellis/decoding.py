"""Finding the best sentence, by the kernels or in torch, and choosing the grammar's weights."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
import torch
from rapidfuzz.distance import Levenshtein

from sorilab.kernels.trellis import viterbi
from sorilab.models.trellis.blocks import Block, Emitter, best_arcs, pack, per_utterance
from sorilab.runtime.decoding.graphs import NO_WORD, Graph
from sorilab.runtime.rejection import REJECTED
from sorilab.sound.torch_frames import constant

# The middle of each list wins ties, and serves where there is nothing to validate on.
_UNIGRAM_WEIGHTS = (2.0, 6.0, 10.0, 15.0, 20.0)
_INSERTION_PENALTIES = (-15.0, 0.0, 10.0, 25.0, 45.0, 70.0, 110.0)
UNTUNED_PENALTY = _INSERTION_PENALTIES[3]
Tensor = torch.Tensor
IMPOSSIBLE = -1e30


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


def word_scores(graphs: Sequence[Graph], stay: np.ndarray | None, emitted: Tensor) -> Tensor:
    """[graphs]: the total along each one's best path, from [time, states]."""
    words = [dense(graph, stay) for graph in graphs]
    most = max(len(word[0]) for word in words)
    states, *weights = (
        constant([np.pad(x, (0, most - len(x)), constant_values=fill) for x in part])
        for part, fill in zip(zip(*words, strict=True), (0, *[IMPOSSIBLE] * 3), strict=True)
    )
    # What all paths share is summed apart, or a long clip would round their differences away.
    shared = emitted.amax(dim=1, keepdim=True)
    totals = best_totals(*weights, (emitted - shared)[:, states])
    return (totals + shared.sum()).masked_fill(totals <= IMPOSSIBLE / 2, REJECTED)


def best_states(
    graph: Graph, stay: np.ndarray | None, word_weights: np.ndarray, emitted: Tensor
) -> Tensor:
    """Each frame's state on the best path; -1 if none fits."""
    rows, starts, sources, weights = graph.trellis(stay, word_weights)
    count, targets = len(rows), np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    # From each node to each junction, through any others.
    reaching = np.full((len(starts) - 1 - count, len(starts) - 1), IMPOSSIBLE)
    for source, target, weight in zip(sources, targets - count, weights, strict=True):
        if target >= 0:
            earlier = reaching[source - count] + weight if source >= count else IMPOSSIBLE
            reaching[target] = np.maximum(reaching[target], earlier)
            reaching[target, source] = max(reaching[target, source], weight)
    reaching[0, count] = 0
    arcs = starts[:count, None] + np.arange(np.diff(starts)[:count].max())
    is_own, arcs = arcs < starts[1 : count + 1, None], arcs.clip(max=len(sources) - 1)
    entries = sources[arcs].astype(int), np.where(is_own, weights[arcs], IMPOSSIBLE)
    tables = map(constant, (reaching[:, count], reaching[:, :count], *entries))
    nodes, total = best_nodes(*tables, emitted[:, states := constant(graph.states[rows])])
    return states[nodes].masked_fill(total <= IMPOSSIBLE / 2, -1)


def dense(
    graph: Graph, stay: np.ndarray | None, word_weights: np.ndarray | None = None
) -> tuple[np.ndarray, ...]:
    """Each node's state, and the weights to begin at it, move between two, and end at it."""
    rows, starts, sources, weights = graph.trellis(stay, word_weights)
    count, nodes = len(rows), len(starts) - 1
    moves = np.full((nodes, nodes), IMPOSSIBLE)
    np.maximum.at(moves, (sources, np.repeat(np.arange(nodes), np.diff(starts))), weights)
    for junction in range(count, nodes):
        moves = np.maximum(moves, moves[:, junction, None] + moves[junction])
    return graph.states[rows], moves[count, :count], moves[:count, :count], moves[:count, -1]


@torch.jit.script_if_tracing
def best_totals(first: Tensor, moves: Tensor, last: Tensor, emitted: Tensor) -> Tensor:
    """Of several graphs at once: `emitted` is [time, graphs, nodes]."""
    totals = first + emitted[0]
    for time in range(1, emitted.size(0)):
        totals = (totals.unsqueeze(2) + moves).max(1)[0] + emitted[time]
    return (totals + last).max(1)[0]


@torch.jit.script_if_tracing
def best_nodes(
    junctions: Tensor, leaving: Tensor, sources: Tensor, weights: Tensor, emitted: Tensor
) -> tuple[Tensor, Tensor]:
    """Each frame's node on the best path, and the path's score: `emitted` is [time, nodes].

    `junctions` are their levels at the start, and `leaving` [junctions, nodes] the weights to
    them. Each node's `sources` count the nodes and then the junctions.
    """
    totals, nodes = torch.zeros_like(emitted[0]) - 1e30, torch.arange(emitted.size(1))
    behind, earlier = torch.zeros_like(junctions).long(), []
    for time in range(emitted.size(0)):
        best, arc = (torch.cat([totals, junctions])[sources] + weights).max(1)
        earlier.append(torch.cat([nodes, behind])[sources.gather(1, arc.unsqueeze(1))[:, 0]])
        totals = best + emitted[time]
        junctions, behind = (leaving + totals).max(1)
    path = node = behind[-1:]
    for step in range(emitted.size(0) - 1):
        node = earlier[emitted.size(0) - 1 - step].index_select(0, node)
        path = torch.cat([node, path])
    return path, junctions[-1:]
