"""Utterances packed for one kernel call, and their first segmentation, which needs no model."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Protocol, TypeVar

import numpy as np

from sorilab.data import Clip
from sorilab.data.streaming import LazyMap, spooled
from sorilab.kernels.trellis import viterbi
from sorilab.models.scaling import is_loud
from sorilab.runtime.decoding.graphs import Chain, Graph, Units, transcript_graph
from sorilab.runtime.terminal import log
from sorilab.runtime.threads import map_threads

Item = TypeVar("Item")
# Enough to hide the cost of a call, and few enough for the scores to stay in the cache.
_FRAMES_PER_BLOCK = 1500
_MARGIN_FRAMES = 3
_FRAMES_PER_STATE = 4
FEWEST_STATES, _MOST_STATES = 3, 16


class Emitter(Protocol):
    """Whatever scores frames against states: Gaussians, histograms or predictors."""

    def scores(self, frames: np.ndarray, states: np.ndarray) -> np.ndarray:
        """float32 [states, at least as many columns as frames]; higher fits better."""


@dataclass(frozen=True)
class Block:
    """Utterances that share a graph."""

    graph: Graph
    frames: np.ndarray
    bounds: np.ndarray
    members: list[int]
    """Where its utterances stand in the list that was packed."""

    def apart(self, per_frame: np.ndarray) -> list[np.ndarray]:
        return np.split(per_frame[: self.bounds[-1]], self.bounds[1:-1])


def pack(frames: Sequence[np.ndarray], graphs: Sequence[Graph]) -> Sequence[Block]:
    """Group the utterances by graph, in blocks that do not depend on the number of threads."""
    groups: dict[int, list[list[int]]] = defaultdict(list)
    filled: dict[int, int] = {}
    lengths = [len(each) for each in frames]
    for index, (length, graph) in enumerate(zip(lengths, graphs, strict=True)):
        if filled.get(id(graph), _FRAMES_PER_BLOCK) + length > _FRAMES_PER_BLOCK:
            groups[id(graph)].append([])
            filled[id(graph)] = 0
        groups[id(graph)][-1].append(index)
        filled[id(graph)] += length
    members = [each for group in groups.values() for each in group]
    joined = spooled(np.concatenate([frames[index] for index in own]) for own in members)
    bounds = [np.cumsum([0, *(lengths[index] for index in own)]) for own in members]
    return LazyMap(
        lambda n: Block(graphs[members[n][0]], joined[n], bounds[n], members[n]),
        range(len(members)),
    )


def transcript_graphs(units: Units, transcripts: Sequence[tuple[str, ...]]) -> list[Graph]:
    graphs = {words: transcript_graph(units, words) for words in dict.fromkeys(transcripts)}
    return [graphs[words] for words in transcripts]


def per_utterance(blocks: Sequence[Block], work: Callable[[Block], Sequence[Item]]) -> list[Item]:
    """Run `work` on every block, and put its results back in the utterances' order."""
    results = map_threads(lambda block: zip(block.members, work(block), strict=True), blocks)
    found = dict(chain.from_iterable(results))
    return [found[index] for index in range(len(found))]


def best_arcs(
    block: Block, emitter: Emitter, stay: np.ndarray | None, word_weights: np.ndarray | None = None
) -> np.ndarray:
    """For each frame of the block, the arc into its state on the best path; -1 if there is none."""
    scores = emitter.scores(block.frames, block.graph.states)
    return viterbi(block.graph.trellis(stay, word_weights), scores, block.bounds)[1]


def states_along(graph: Graph, arcs: np.ndarray) -> np.ndarray:
    return np.where(arcs >= 0, graph.entered[arcs], -1)


def best_paths(
    blocks: Sequence[Block], emitter: Emitter, stay: np.ndarray | None
) -> list[np.ndarray]:
    """Each block's states along its best paths."""
    return map_threads(lambda x: states_along(x.graph, best_arcs(x, emitter, stay)), blocks)


def by_block(paths: Sequence[np.ndarray], blocks: Sequence[Block]) -> list[np.ndarray]:
    """The utterances' paths, joined as their frames were packed."""
    return [np.concatenate([paths[index] for index in block.members]) for block in blocks]


def aligned_states(
    blocks: Sequence[Block],
    emitter: Emitter,
    stay: np.ndarray | None,
    word_weights: np.ndarray | None = None,
) -> list[np.ndarray]:
    """Each utterance's states along its best path; -1 throughout if it has none."""

    def work(block: Block) -> list[np.ndarray]:
        return block.apart(states_along(block.graph, best_arcs(block, emitter, stay, word_weights)))

    return per_utterance(blocks, work)


def path_scores(
    frames: np.ndarray,
    path: np.ndarray,
    owners: np.ndarray,
    clips: int,
    emitters: Sequence[Emitter],
) -> np.ndarray:
    """[clips, emitters]: the sum of each frame's score in its own state."""

    def work(state: int) -> np.ndarray:
        own, heard_in = frames[path == state], owners[path == state]
        rows = (emitter.scores(own, np.array([state]))[0, : len(own)] for emitter in emitters)
        return np.column_stack([np.bincount(heard_in, row, clips) for row in rows])

    return sum(map_threads(work, np.unique(path)), np.zeros((clips, len(emitters))))


def speech_span(clip: Clip) -> tuple[int, int]:
    loud = np.flatnonzero(is_loud(clip))
    return max(loud[0] - _MARGIN_FRAMES, 0), min(loud[-1] + 1 + _MARGIN_FRAMES, clip.length)


def even_states(clip: Clip, words: Sequence[str], units: Units) -> np.ndarray:
    """Share the speech evenly between the transcript's states, and the rest between silence's."""
    chain = [state for word in words for state in units.words[word][0]]
    start, stop = speech_span(clip) if units.silence else (0, clip.length)
    if stop - start < len(chain):
        start, stop = 0, clip.length
    parts = [(units.silence, start), (chain, stop - start), (units.silence, clip.length - stop)]
    return np.concatenate([_evenly(states, frames) for states, frames in parts if frames])


def even_paths(
    clips: Sequence[Clip], transcripts: Sequence[Sequence[str]], units: Units
) -> list[np.ndarray]:
    return [even_states(*each, units) for each in zip(clips, transcripts, strict=True)]


def states_per_word(
    clips: Sequence[Clip], transcripts: Sequence[Sequence[str]], asked: int | None
) -> dict[str, int]:
    """As `asked`, or one for about every four frames; but never more than a clip has room for."""
    lengths: dict[str, list[float]] = {}
    room: dict[str, int] = {}
    for clip, words in zip(clips, transcripts, strict=True):
        start, stop = speech_span(clip)
        for word in words:
            lengths.setdefault(word, []).append((stop - start) / len(words))
            # A phrase that is one class has as many as its words would.
            most = asked or _MOST_STATES * len(word.split())
            room[word] = min(room.get(word, most), clip.length // len(words))
    if asked and (cramped := [word for word, states in room.items() if states < asked]):
        log.warning("Said too quickly for %d states, so given fewer: %s", asked, ", ".join(cramped))
    return {
        word: min(
            asked or max(round(np.median(own) / _FRAMES_PER_STATE), FEWEST_STATES), room[word]
        )
        for word, own in lengths.items()
    }


def _evenly(chain: Chain, frames: int) -> np.ndarray:
    return np.array(chain)[np.arange(frames) * len(chain) // frames]
