"""Which states make up each word: its own, or those of its phones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sorilab.corpora.corpus import Lexicon

Chain = list[int]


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
