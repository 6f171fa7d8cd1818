"""Decoding one clip's CTC log posteriors, [steps, 1 + words], whose first column is the blank.

Within a grammar, nothing is answered if nothing fits.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sorilab.runtime.decoding.decoder import Decoder, Outputs
from sorilab.runtime.grammar import Grammar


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
    return likeliest_of(chances, [[numbers[x] for x in each] for each in grammar.sentences])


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
