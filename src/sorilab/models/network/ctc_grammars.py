"""Decoding one clip's CTC output within a grammar. Nothing is answered if nothing fits."""

from collections.abc import Sequence

import numpy as np
import torch
from torch.nn import functional

from sorilab.models.network.heads import Output
from sorilab.threads import chunked

_SENTENCES_AT_ONCE = 256


def likeliest_of(output: Output, sentences: Sequence[list[int]]) -> list[int]:
    """By the sum over each one's paths."""
    chances, losses = _log_posteriors(output)[:, None], []
    for some in chunked(sentences, _SENTENCES_AT_ONCE):
        words = torch.tensor([word for each in some for word in each])
        steps, counts = torch.full([len(some)], len(chances)), torch.tensor([*map(len, some)])
        every = chances.expand(-1, len(some), -1)
        losses += functional.ctc_loss(every, words, steps, counts, reduction="none").tolist()
    return sentences[int(np.argmin(losses))] if min(losses) < np.inf else []


def best_of_length(output: Output, length: int) -> list[int]:
    """The words of the best path that has so many, by Viterbi over (words so far, label)."""
    chances = _log_posteriors(output).numpy()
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


def _log_posteriors(output: Output) -> torch.Tensor:
    return output.scores[0, : int(output.lengths[0])].log_softmax(1)
