"""`data=digits4` and `data=digits1`, and their word strings: spoken whole, or spliced."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import PositiveInt

from sorilab.corpora.corpus import Corpus, Prompt
from sorilab.data.module import DataModule, Role
from sorilab.data.pools import Pool, Pools, speakers_of
from sorilab.runtime.audio.examples import Example, Utterance
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct
from sorilab.runtime.terminal import log


def is_isolated(utterances: Pool) -> bool:
    return all(len(utterance.text.split()) == 1 for utterance in utterances)


def balanced_strings(utterances: Pool, count: int, length: int, seed: int) -> list[str]:
    """`count` strings in which the corpus's words are about equally frequent.

    They differ from each other, if the vocabulary allows, and are more than `count` if it takes
    more to say every word.
    """
    words = distinct(utterance.text for utterance in utterances)
    random = np.random.default_rng([seed, length])
    count = max(count, -(-len(words) // length))
    best: list[str] = []
    for _ in range(50):
        rounds = [random.permutation(words) for _ in range(-(-count * length // len(words)))]
        deck = np.concatenate(rounds)[: count * length]
        strings = [" ".join(row) for row in random.permutation(deck).reshape(count, length)]
        best = max(best, strings, key=lambda each: len(set(each)))
        if len(set(best)) == count:
            break
    return best


def say_strings(
    corpus: Corpus, pool: Pool, texts: Sequence[str], takes: range, seed: int
) -> list[Example]:
    """Each speaker of `pool` saying each text once per take, from no recording outside `pool`."""
    if corpus.speak is not None:
        prompts = [
            Prompt(speaker, text, take)
            for speaker in speakers_of(pool)
            for take in takes
            for text in texts
        ]
        return [Example.of(each) for each in corpus.speak(prompts)]
    by_speaker = defaultdict(list)
    for utterance in pool:
        by_speaker[utterance.speaker, utterance.condition].append(utterance)
    return [example for own in by_speaker.values() for example in _spliced(own, texts, takes, seed)]


def _spliced(own: Pool, texts: Sequence[str], takes: range, seed: int) -> Iterator[Example]:
    speaker, condition = own[0].speaker, own[0].condition
    random = np.random.default_rng(int(fingerprint(seed, speaker, takes.start), 16))
    recordings = defaultdict(list)
    for each in sorted(own, key=lambda each: each.pair or each.name):
        recordings[each.text].append(each)
    decks = {word: _deck(recordings[word], random) for word in distinct(recordings)}
    # A word that this speaker never said gives way to one that they did.
    stand_ins = itertools.cycle(decks)
    for take in takes:
        for number, text in enumerate(texts, start=1):
            words = [word if word in decks else next(stand_ins) for word in text.split()]
            yield Example(
                "/".join(filter(None, [speaker, condition, f"string{number}_{take}"])),
                speaker,
                " ".join(words),
                tuple(next(decks[word]) for word in words),
                spliced=True,
                condition=condition,
            )


def _deck(recordings: Pool, random: np.random.Generator) -> Iterator[Utterance]:
    """Deal the recordings in random order, all of them before any comes again."""
    while True:
        for index in random.permutation(len(recordings)):
            yield recordings[index]


@dataclass(eq=False, kw_only=True)
class DigitStrings(DataModule):
    """`data=digits4`: strings of digits, spliced from single words.

    Each speaker says `strings` strings `repetitions` times to learn from, and once to test.

    A corpus that already has utterances of several words is used as it is.
    """

    strings: PositiveInt = 35
    length: PositiveInt = 4
    repetitions: PositiveInt = 3

    def usable(self, utterances: Pool) -> Pool:
        if is_isolated(utterances):
            self.texts = balanced_strings(utterances, self.strings, self.length, self.seed)
        else:
            log.info("The corpus is not of isolated words, so its utterances are used as they are.")
        return utterances

    def roles(self) -> dict[str, str]:
        return self.corpus.string_roles

    def takes(self, role: Role) -> range:
        """Take numbers that differ between roles, so that a speaking corpus says each anew."""
        first = self.repetitions + {"test": 1, "val": 2}.get(role, 0)
        return range(first, first + 1) if role in ("test", "val") else range(1, first + 1)

    def present(self, pool: Pool, role: Role) -> list[Example]:
        if not self.texts:
            return super().present(pool, role)
        return say_strings(self.corpus, pool, self.texts, self.takes(role), self.seed)


class IsolatedWords(DataModule):
    """`data=digits1`: single words.

    The corpus's one-word utterances. For recognition, the test speakers are unseen.
    """

    def usable(self, utterances: Pool) -> Pool:
        words = [utterance for utterance in utterances if is_isolated([utterance])]
        if not words:
            raise UserError("data=digits1 needs utterances of one word; try data=as_is.")
        if len(words) < len(utterances):
            log.warning(
                "Left out %d utterances that are not one word.", len(utterances) - len(words)
            )
        return words

    def pools(self, utterances: Pool) -> Pools:
        pools = super().pools(utterances)
        heard = set(speakers_of(pools.train)) & set(speakers_of(pools.test))
        if heard and not self.goal.enrols:
            log.warning(
                "The corpus's own split tests speakers that it also trains on. "
                "For an unseen speaker, set data.leave_out=0 (or 1, 2, ...)."
            )
        return pools
