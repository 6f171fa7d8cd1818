"""From one clip's scores to its words: by the best class, by CTC, by Viterbi, or by a vote."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from rapidfuzz.distance import Levenshtein

from sorilab.runtime.decoding.grammar import Grammar, Words
from sorilab.runtime.decoding.graphs import NO_WORD, Graph, Trellis, Units, grammar_graph
from sorilab.runtime.errors import UserError
from sorilab.runtime.rejection import REJECTED, finite
from sorilab.runtime.state import State, as_state, from_state

Outputs = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Decoder:
    """A subclass's other fields are constants, or the names of outputs."""

    words: list[str]

    kind: ClassVar[str]
    """What a file calls it."""

    def transcribe(self, outputs: Outputs, grammar: Grammar | None) -> str:
        raise NotImplementedError

    def confidence(self, outputs: Outputs, grammar: Grammar | None) -> float:
        raise NotImplementedError

    @property
    def main_output(self) -> str:
        """The one that a program without sorilab gets."""
        raise NotImplementedError

    def stored(self) -> State:
        if type(self) not in _DECODERS.values():
            raise UserError(f"a file holds no code, so it cannot hold {type(self).__name__}")
        return {"kind": self.kind, **as_state(self)}

    @classmethod
    def restored(cls, state: State) -> "Decoder":
        if state["kind"] not in _DECODERS:
            raise UserError("This file decodes its words in a newer way; upgrade sorilab.")
        return from_state(_DECODERS[state["kind"]], state)


def best_classes(names: Sequence[str], scores: np.ndarray, grammar: Grammar | None) -> list[str]:
    """For each row of `scores` [clips, classes]."""
    if grammar:
        scores = np.where(grammar.among(names), finite(scores), -np.inf)
    return [names[index] for index in scores.argmax(axis=1)]


def best_leads(names: Sequence[str], scores: np.ndarray, grammar: Grammar | None) -> np.ndarray:
    """Over the next class; or below zero, if a class that the grammar lacks is better."""
    ranked = np.sort(scores := finite(scores), axis=1)
    leads = ranked[:, -1] - (ranked[:, -2] if ranked.shape[1] > 1 else 0)
    if not grammar:
        return leads
    best = np.where(grammar.among(names), scores, -np.inf).max(axis=1)
    return np.where(best < ranked[:, -1], best - ranked[:, -1], leads)


@dataclass(frozen=True, eq=False)
class ClassDecoder(Decoder):
    scores: str
    lead: str | None = None
    """The model's own confidence, if that is not the best class's lead."""

    kind = "classes"

    @property
    def main_output(self) -> str:
        return self.scores

    def transcribe(self, outputs: Outputs, grammar: Grammar | None) -> str:
        return best_classes(self.words, outputs[self.scores].reshape(1, -1), grammar)[0]

    def confidence(self, outputs: Outputs, grammar: Grammar | None) -> float:
        usual = float(best_leads(self.words, outputs[self.scores].reshape(1, -1), grammar)[0])
        own = outputs[self.lead].item() if self.lead else usual
        return -abs(own) if grammar and usual < 0 else own


# Decoding one clip's CTC log posteriors, [steps, 1 + words], whose first column is the blank.
# Within a grammar, nothing is answered if nothing fits.


def ctc_text(words: Sequence[str], chances: np.ndarray, grammar: Grammar | None) -> str:
    return " ".join(words[number - 1] for number in _best(words, chances, grammar))


def ctc_confidence(words: Sequence[str], chances: np.ndarray, grammar: Grammar | None) -> float:
    """The log posterior of that text, for each of its words."""
    best = _best(words, chances, grammar)
    return float(log_posteriors(chances, [best])[0]) / max(len(best), 1)


@dataclass(frozen=True, eq=False)
class CtcDecoder(Decoder):
    chances: str

    kind = "ctc"

    @property
    def main_output(self) -> str:
        return self.chances

    def transcribe(self, outputs: Outputs, grammar: Grammar | None) -> str:
        return ctc_text(self.words, outputs[self.chances], grammar)

    def confidence(self, outputs: Outputs, grammar: Grammar | None) -> float:
        return ctc_confidence(self.words, outputs[self.chances], grammar)


def _best(words: Sequence[str], chances: np.ndarray, grammar: Grammar | None) -> list[int]:
    if grammar is None:
        return [x for x, _ in itertools.groupby(chances.argmax(axis=1).tolist()) if x]
    if not grammar.sentences:
        return best_of_length(chances, grammar.length)
    numbers = {word: number for number, word in enumerate(words, 1)}
    return likeliest_of(chances, [[numbers[x] for x in sentence] for sentence in grammar.sentences])


def likeliest_of(chances: np.ndarray, sentences: Sequence[list[int]]) -> list[int]:
    totals = log_posteriors(chances, sentences)
    return sentences[int(totals.argmax())] if totals.max() > -np.inf else []


def log_posteriors(chances: np.ndarray, sentences: Sequence[list[int]]) -> np.ndarray:
    """Of each sentence, summed over its paths (Graves et al., 2006)."""
    # Two places come before the first blank, so that every place has two before it.
    labels = np.zeros((len(sentences), 2 * max(map(len, sentences)) + 3), int)
    for row, each in zip(labels, sentences, strict=True):
        row[3 : 2 * len(each) + 3 : 2] = each
    skips = np.where(labels[:, 2:] == labels[:, :-2], -np.inf, 0)
    levels = np.full(labels.shape, -np.inf)
    levels[:, 2] = 0
    for step in chances:
        near = np.logaddexp(levels[:, 2:], levels[:, 1:-1])
        levels[:, 2:] = np.logaddexp(near, levels[:, :-2] + skips) + step[labels[:, 2:]]
    rows, ends = np.arange(len(labels)), 2 * np.array([*map(len, sentences)]) + 2
    return np.logaddexp(levels[rows, ends], levels[rows, ends - 1])


def best_of_length(chances: np.ndarray, length: int) -> list[int]:
    """The words of the best path that has so many, by Viterbi over (words so far, label)."""
    if length > len(chances):
        return []
    labels = np.arange(chances.shape[1])
    levels = np.full((length + 1, len(labels)), -np.inf)
    levels[0, 0], earlier = 0, []
    for step in chances:
        best, second = np.argsort(-levels, axis=1)[:, :2].T
        # A new word follows the best label of one word fewer, but never itself.
        before = np.where(best[:-1, None] == labels, second[:-1, None], best[:-1, None])
        entering = np.take_along_axis(levels[:-1], before, axis=1)
        sources = np.tile(labels, (length + 1, 1))
        sources[1:] = np.where(entering > levels[1:], before, labels)
        sources[:, 0], blanks = best, levels.max(axis=1)
        levels[1:] = np.maximum(levels[1:], entering)
        levels[:, 0] = blanks
        levels += step
        earlier.append(sources)
    if levels[length].max() == -np.inf:
        return []
    label, words = int(levels[length].argmax()), list[int]()
    for sources in reversed(earlier):
        source = int(sources[length - len(words), label])
        words += [label] * (label not in (0, source))
        label = source
    return words[::-1]


@dataclass(frozen=True, eq=False)
class StateDecoder(Decoder):
    emitted: str
    """[time, states]."""
    units: Units
    stay: np.ndarray | None
    word_weights: np.ndarray
    length: int
    """The words of a clip; 0 for any number."""
    scores: str | None = None
    """For a model of single words, each one's best path, without its weight."""

    kind = "states"

    @property
    def main_output(self) -> str:
        return self.scores or self.emitted

    def transcribe(self, outputs: Outputs, grammar: Grammar | None) -> str:
        if self.scores and (not grammar or grammar.longest == 1):
            scores = outputs[self.scores]
            fitting = np.where(scores == REJECTED, -np.inf, scores + self.word_weights)
            best = best_classes(self.words, fitting[None], grammar)[0]
            return "" if scores[self.words.index(best)] == REJECTED else best
        graph, arcs = self._path(outputs, grammar)
        return " ".join(self.words[x] for x in graph.words[arcs] if x != NO_WORD)

    def confidence(self, outputs: Outputs, grammar: Grammar | None) -> float:
        if self.scores and grammar and grammar.longest > 1:
            raise UserError(
                "An exported model of single words has no confidence for several. Ask without "
                "rejecting, or use its run."
            )
        if self.scores:
            return float(best_leads(self.words, outputs[self.scores][None], grammar)[0])
        (graph, arcs), emitted = self._path(outputs, grammar), outputs[self.emitted]
        if not len(arcs):
            return REJECTED
        along = emitted[np.arange(len(arcs)), graph.entered[arcs]]
        return float((along - emitted[:, graph.states].max(axis=1)).mean())

    def stored(self) -> State:
        """With the usual graph for sentences, so that JavaScript need not build it."""
        if self.scores:
            return super().stored()
        graph, trellis = _graph(self, None)
        own = {"states": graph.states[trellis.rows], "words": graph.words}
        return super().stored() | {"graph": trellis._asdict() | own}

    def _path(self, outputs: Outputs, grammar: Grammar | None) -> tuple[Graph, np.ndarray]:
        graph, trellis = _graph(self, grammar)
        return graph, best_arcs(trellis, outputs[self.emitted][:, graph.states])


@functools.lru_cache(maxsize=8)
def _graph(decoder: StateDecoder, grammar: Grammar | None) -> tuple[Graph, Trellis]:
    graph = grammar_graph(decoder.units, grammar, decoder.length)
    return graph, graph.trellis(decoder.stay, decoder.word_weights)


def best_arcs(trellis: Trellis, scores: np.ndarray) -> np.ndarray:
    """As the kernel `viterbi`, for one clip's [time, rows]. Empty if there is no path."""
    rows, starts, sources = (each.astype(int) for each in trellis[:3])
    states, weights = len(rows), trellis.weights
    # Nothing enters the first junction, so the arcs into all the others follow the states'.
    edge, history = starts[states], np.full((len(scores) + 1, len(starts) - 1), -np.inf)
    history[0, states] = 0
    for time, levels in enumerate(history):
        if time:
            entering = history[time - 1, sources[:edge]] + weights[:edge]
            levels[:states] = (
                np.maximum.reduceat(entering, starts[:states]) + scores[time - 1, rows]
            )
        # Junctions lead to each other, so this goes on until none gains.
        while True:
            entering = levels[sources[edge:]] + weights[edge:]
            junctions = np.maximum.reduceat(entering, starts[states + 1 : -1] - edge)
            if (junctions == levels[states + 1 :]).all():
                break
            levels[states + 1 :] = junctions
    time, node, path = len(scores) * (history[-1, -1] > -np.inf), len(starts) - 2, []
    while time:
        time, arcs = time - (node < states), slice(starts[node], starts[node + 1])
        arc = arcs.start + (history[time, sources[arcs]] + weights[arcs]).argmax()
        path += [arc] * int(node < states)
        node = sources[arc]
    return np.array(path[::-1], int)


# Voting on connected words, word by word, after ROVER (Fiscus, 1997).


@dataclass(frozen=True, eq=False)
class VotingDecoder(Decoder):
    members: list[State]
    shares: list[float]

    kind = "voting"

    @property
    def main_output(self) -> str:
        return self._members[0].main_output

    def transcribe(self, outputs: Outputs, grammar: Grammar | None) -> str:
        return voted(self._texts(outputs, grammar), self.shares, grammar)

    def confidence(self, outputs: Outputs, grammar: Grammar | None) -> float:
        return agreement(self._texts(outputs, grammar), self.shares, grammar)

    @functools.cached_property
    def _members(self) -> list[Decoder]:
        return [*map(Decoder.restored, self.members)]

    def _texts(self, outputs: Outputs, grammar: Grammar | None) -> list[str]:
        limits = ((member, grammar and grammar.within(member.words)) for member in self._members)
        return [x.transcribe(outputs, own) if own or not grammar else "" for x, own in limits]


def voted(hypotheses: Sequence[str], shares: Sequence[float], grammar: Grammar | None) -> str:
    # Words from several sentences may make one that the grammar lacks.
    return (vote_whole if grammar else vote)(hypotheses, shares)


def agreement(hypotheses: Sequence[str], shares: Sequence[float], grammar: Grammar | None) -> float:
    """Of the members with their vote."""
    words = voted(hypotheses, shares, grammar).split()
    alike = (Levenshtein.normalized_similarity(each.split(), words) for each in hypotheses)
    return sum(share * each for share, each in zip(shares, alike, strict=True))


def vote(hypotheses: Sequence[str], shares: Sequence[float]) -> str:
    """All are aligned with the most trusted one, which also wins ties.

    >>> vote(["go to x", "go two x y", "oh go two x y"], [0.4, 0.3, 0.3])
    'go two x y'
    """
    ranked = sorted(zip(shares, hypotheses, strict=True), key=lambda each: -each[0])
    base = ranked[0][1].split()
    tallies: list[dict[Words, float]] = [defaultdict(float) for _ in range(2 * len(base) + 1)]
    for share, hypothesis in ranked:
        for tally, words in zip(tallies, _slots(base, hypothesis.split()), strict=True):
            tally[words] += share
    return " ".join(word for tally in tallies for word in max(tally, key=tally.__getitem__))


def vote_whole(hypotheses: Sequence[str], shares: Sequence[float]) -> str:
    """The one that is closest to all.

    >>> vote_whole(["1 2 3", "1 5 4", "1 5 6"], [0.4, 0.31, 0.29])
    '1 5 4'
    """

    def distance(text: str) -> float:
        others = (Levenshtein.distance(text.split(), each.split()) for each in hypotheses)
        return sum(share * each for share, each in zip(shares, others, strict=True))

    return min([*filter(None, hypotheses)] or [""], key=distance)


def _slots(base: list[str], words: list[str]) -> list[Words]:
    """What `words` has before each of the base's words, in its place, and after the last."""
    slots: list[Words] = [()] * (2 * len(base) + 1)
    for block in Levenshtein.opcodes(base, words):
        own = words[block.dest_start : block.dest_end]
        if block.tag == "insert":
            slots[2 * block.src_start] = tuple(own)
        else:
            for place, word in enumerate(own, start=block.src_start):
                slots[2 * place + 1] = (word,)
    return slots


_DECODERS: dict[str, type[Decoder]] = {
    decoder.kind: decoder for decoder in (ClassDecoder, CtcDecoder, StateDecoder, VotingDecoder)
}
