"""Words as a few examples of an encoder's frames, matched by dynamic time warping."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sorilab.runtime.ordering import thinned

Examples = Sequence[np.ndarray]
"""Of one word, each [time, size] with rows of length 1."""
_MOST_TRIED, _RIVAL_SHARE = 100, 0.5
_USUAL_LIKENESS, _LEAST_LIKENESS = 0.45, 0.1


@dataclass(frozen=True)
class Templates:
    """The trained words' examples, and the map from an encoder's frames to examples."""

    centre: np.ndarray
    deviation: np.ndarray
    """Whitening would also blow up all that the trained words lack, and make new words alike."""
    words: dict[str, list[np.ndarray]]
    usual_likeness: float
    """Between two examples of a word."""
    leads: np.ndarray
    """Of trained examples, each against all the others."""

    @classmethod
    def of(cls, words: Mapping[str, Sequence[np.ndarray]], speech: Sequence[np.ndarray]) -> Self:
        """From the frames of some clips of each word, and of any `speech` to standardise by."""
        frames = np.concatenate(speech, dtype=float)
        centre, deviation = frames.mean(axis=0), frames.std(axis=0) + 1e-6
        made = cls(centre.astype("f"), deviation.astype("f"), {}, _USUAL_LIKENESS, np.zeros(0))
        examples = {word: [*map(made.example, own)] for word, own in words.items()}
        repeated = [word for word, own in examples.items() if len(own) > 1]
        if not repeated:
            return replace(made, words=examples)
        usual = max(float(np.mean([likeness(examples[x]) for x in repeated])), _LEAST_LIKENESS)
        tried, leads = [(x, n) for x in repeated for n in range(len(examples[x]))], []
        for word, number in thinned(tried, _MOST_TRIED):
            others = examples | {word: [x for n, x in enumerate(examples[word]) if n != number]}
            scores = {
                x: float(warped(examples[word][number], own).mean()) for x, own in others.items()
            }
            leads.append(lead_of(word, scores))
        return replace(made, words=examples, usual_likeness=usual, leads=np.sort(leads))

    def example(self, frames: np.ndarray) -> np.ndarray:
        rows = (frames - self.centre) / self.deviation
        return (rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-9)).astype(np.float16)

    def score(self, heard: np.ndarray, examples: Examples, own_likeness: float) -> float:
        """As the cosine with the examples' mean would be, but no higher for having more of them.

        Examples that are very alike, as one voice's are, match all of that voice's words better.
        """
        others = len(examples) - 1
        spread = (1 + others * max(own_likeness, 0)) / (1 + others * self.usual_likeness)
        return float(warped(heard, examples).mean() / np.sqrt(spread))


def lead_of(word: str, scores: Mapping[str, float]) -> float:
    """Part of the best rival's score is the voice, and part is chance."""
    return scores[word] - _RIVAL_SHARE * max((x for k, x in scores.items() if k != word), default=0)


def likeness(examples: Examples) -> float:
    """The mean over all pairs. There must be two."""
    pairs = [warped(each, examples[:number]) for number, each in enumerate(examples) if number]
    return float(np.concatenate(pairs).mean())


def warped(heard: np.ndarray, examples: Examples) -> np.ndarray:
    """For each example, the mean cosine along its best alignment (Sakoe and Chiba, 1978).

    >>> a, b = np.eye(2)
    >>> warped(np.array([a, b]), [np.array([a, a, b]), np.array([a])]).round(2).tolist()
    [1.0, 0.67]
    """
    lengths, rows = np.array([*map(len, examples)]), heard.astype(np.float32)
    cosines = np.zeros((len(rows), len(examples), lengths.max()))
    for number, each in enumerate(examples):
        cosines[:, number, : len(each)] = rows @ each.astype(np.float32).T
    best = np.full((len(examples), lengths.max() + 1), -np.inf)
    best[:, 0] = 0
    for row in cosines:
        entering, sums = np.maximum(best[:, :-1] + 2 * row, best[:, 1:] + row), row.cumsum(axis=1)
        best[:, 0], best[:, 1:] = -np.inf, sums + np.maximum.accumulate(entering - sums, axis=1)
    return best[np.arange(len(examples)), lengths] / (len(rows) + lengths)
