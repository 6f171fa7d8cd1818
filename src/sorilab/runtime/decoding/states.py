"""Decoding the scores of a trellis's states for one clip, where there are no Numba kernels."""

import functools
from dataclasses import dataclass

import numpy as np

from sorilab.errors import UserError
from sorilab.kernels.arcs import Trellis
from sorilab.runtime.decoding.classes import best_classes, best_leads
from sorilab.runtime.decoding.decoder import Decoder, Outputs
from sorilab.runtime.decoding.graphs import NO_WORD, Graph, grammar_graph
from sorilab.runtime.decoding.units import Units
from sorilab.runtime.grammar import Grammar
from sorilab.runtime.refusals import REJECTED
from sorilab.state import State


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
