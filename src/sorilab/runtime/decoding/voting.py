"""Voting on connected words, word by word, after ROVER (Fiscus, 1997)."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from rapidfuzz.distance import Levenshtein

from sorilab.runtime.decoding.decoder import Decoder, Outputs
from sorilab.runtime.grammar import Grammar, Words
from sorilab.state import State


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
        limits = ((x, grammar and grammar.within(x.words)) for x in self._members)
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
