"""The states that make up each word, and their graphs for a transcript or a grammar."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sorilab.runtime.decoding.grammar import Grammar
from sorilab.runtime.rejection import is_none

Chain = list[int]
NO_WORD = -1
Lexicon = dict[str, list[list[str]]]
"""Each word's pronunciations, as lists of phones."""


class Trellis(NamedTuple):
    rows: np.ndarray
    """Each state's row of `scores`."""
    starts: np.ndarray
    """The arcs into node n are those from starts[n] up to starts[n + 1]."""
    sources: np.ndarray
    weights: np.ndarray
    """Each arc's log probability."""


@dataclass(frozen=True)
class Units:
    """States are numbered from 0, silence first."""

    silence: Chain
    """Empty if there is no silence model."""
    words: dict[str, list[Chain]]
    """Each word's alternative chains of states."""
    unit_of: list[int]
    """For each state, the number of its word or phone; -1 for silence."""

    def __hash__(self) -> int:
        return hash(tuple(self.unit_of))

    @property
    def states(self) -> int:
        return len(self.unit_of)

    def knows(self, words: Sequence[str]) -> bool:
        return bool(words) and all(word in self.words for word in words)


def whole_words(lengths: Mapping[str, int], silence_states: int) -> Units:
    """Give each word as many states of its own as `lengths` says.

    >>> whole_words({"yes": 2, "no": 3}, 1).words
    {'yes': [[1, 2]], 'no': [[3, 4, 5]]}
    """
    unit_of, words = [-1] * silence_states, {}
    for number, (word, length) in enumerate(lengths.items()):
        words[word] = [list(range(len(unit_of), len(unit_of) + length))]
        unit_of += [number] * length
    return Units(list(range(silence_states)), words, unit_of)


def monophones(lexicon: Lexicon, states: int, silence_states: int) -> Units:
    """Let all words share one chain of `states` states for each phone."""
    names = sorted({phone for ways in lexicon.values() for way in ways for phone in way})
    phones = whole_words(dict.fromkeys(names, states), silence_states)
    words = {
        word: [[state for phone in way for state in phones.words[phone][0]] for way in ways]
        for word, ways in lexicon.items()
    }
    return Units(phones.silence, words, phones.unit_of)


@dataclass(frozen=True)
class Graph:
    """A trellis without the model's transition probabilities, which change as it learns."""

    states: np.ndarray
    """The model's states that it uses; the rows of its scores are these."""
    bare: Trellis
    words: np.ndarray
    """For each arc, the number of the word that it begins, or `NO_WORD`."""
    entered: np.ndarray
    """For each arc, the model's state that it enters; -1 for a junction."""
    left: np.ndarray
    """For each arc, the model's state that it leaves; -1 for a junction."""
    loops: np.ndarray
    """For each arc, whether it stays in its node."""

    def trellis(self, stay: np.ndarray | None, word_weights: np.ndarray | None = None) -> Trellis:
        """Add each state's chance to `stay` (None: all moves are free) and each word's weight."""
        weights = self.bare.weights
        if stay is not None:
            chances = np.where(self.loops, stay[self.left], 1 - stay[self.left])
            weights = weights + np.where(self.left >= 0, np.log(chances), 0)
        if word_weights is not None:
            weights = weights + np.where(self.words == NO_WORD, 0, word_weights[self.words])
        return self.bare._replace(weights=weights)


def grammar_graph(units: Units, allowed: Grammar | None, length: int) -> Graph:
    """Of the `allowed` answers; or else of any `length` words, and for 0 of any number.

    Building one takes as long as decoding a sentence, so the last few are kept, and shared.
    """
    return _grammar_graph(units, tuple(units.words), allowed, length)


# Equal units may list their words in another order, and a graph numbers them by it.
@functools.lru_cache(maxsize=8)
def _grammar_graph(
    units: Units, order: tuple[str, ...], allowed: Grammar | None, length: int
) -> Graph:
    if not allowed:
        return fixed_length_graph(units, length) if length else loop_graph(units)
    if allowed.longest == 1:
        return fixed_length_graph(units, 1, [*filter(allowed.allows, units.words)])
    if allowed.sentences:
        return sentences_graph(units, allowed.sentences)
    return fixed_length_graph(units, allowed.length, [x for x in units.words if not is_none(x)])


def transcript_graph(units: Units, words: Sequence[str]) -> Graph:
    """These words in this order, in any pronunciation, with optional silence around each."""
    return _sequence(units, [[word] for word in words])


def fixed_length_graph(units: Units, length: int, words: Sequence[str] = ()) -> Graph:
    """Any `length` of the `words`; by default, of all."""
    return _sequence(units, [words or list(units.words)] * length)


def sentences_graph(units: Units, sentences: Sequence[tuple[str, ...]]) -> Graph:
    """Any one of them. Sentences that begin alike share those words."""
    builder = _Builder(units)
    places: dict[tuple[str, ...], int] = {}
    builder.pause(builder.junction(), places.setdefault((), builder.junction()))
    for words in sentences:
        for said in (words[:count] for count in range(1, len(words) + 1)):
            if said not in places:
                builder.words(places[said[:-1]], spoken := builder.junction(), said[-1:])
                builder.pause(spoken, places.setdefault(said, builder.junction()))
    end = builder.junction()
    builder.arcs += [(places[words], end, 0.0, NO_WORD) for words in sentences]
    return builder.graph()


def loop_graph(units: Units) -> Graph:
    """One word or more."""
    builder = _Builder(units)
    start, after_word, before_word, end = (builder.junction() for _ in range(4))
    builder.pause(start, before_word)
    builder.pause(after_word, before_word)
    builder.pause(after_word, end)
    builder.words(before_word, after_word, list(units.words))
    return builder.graph()


def _sequence(units: Units, choices: Sequence[Sequence[str]]) -> Graph:
    builder = _Builder(units)
    place = builder.junction()
    for words in [*choices, None]:
        if units.silence:
            builder.pause(place, place := builder.junction())
        if words is not None:
            builder.words(place, place := builder.junction(), words)
    return builder.graph()


class _Builder:
    """While building, states count up from 0 and junctions down from -1."""

    def __init__(self, units: Units) -> None:
        self.units = units
        self.numbers: Mapping[str, int] = {word: index for index, word in enumerate(units.words)}
        self.states: list[int] = []
        self.junctions = 0
        self.arcs: list[tuple[int, int, float, int]] = []

    def junction(self) -> int:
        self.junctions += 1
        return -self.junctions

    def words(self, source: int, target: int, words: Sequence[str]) -> None:
        for word in words:
            for chain in self.units.words[word]:
                share = -math.log(len(self.units.words[word]))
                self._chain(source, target, chain, share, self.numbers[word])

    def pause(self, source: int, target: int) -> None:
        """Nothing, or silence, which may repeat to cover a breath or a noise."""
        half = math.log(0.5) if self.units.silence else 0.0
        self.arcs.append((source, target, half, NO_WORD))
        if self.units.silence:
            nodes = self._chain(source, target, self.units.silence, half, NO_WORD)
            if len(nodes) > 1:
                self.arcs[-1] = (nodes[-1], target, half, NO_WORD)
                self.arcs.append((nodes[-1], nodes[0], half, NO_WORD))

    def _chain(self, source: int, target: int, chain: Chain, weight: float, word: int) -> range:
        nodes = range(len(self.states), len(self.states) + len(chain))
        self.states += chain
        self.arcs.append((source, nodes[0], weight, word))
        self.arcs += [(node, node, 0.0, NO_WORD) for node in nodes]
        self.arcs += [(a, b, 0.0, NO_WORD) for a, b in itertools.pairwise([*nodes, target])]
        return nodes

    def graph(self) -> Graph:
        sources, targets, weights, words = map(np.array, zip(*self.arcs, strict=True))
        count = len(self.states)
        sources, targets = (np.where(x < 0, count - 1 - x, x) for x in (sources, targets))
        order = np.argsort(targets, kind="stable")
        sources, targets = sources[order], targets[order]
        states, rows = np.unique(self.states, return_inverse=True)
        starts = np.searchsorted(targets, np.arange(count + self.junctions + 1))
        state_of = np.array(self.states + [-1] * self.junctions)
        indices = [each.astype(np.uint32) for each in (rows, starts, sources)]
        bare = Trellis._make([*indices, weights[order]])
        return Graph(
            states, bare, words[order], state_of[targets], state_of[sources], sources == targets
        )
