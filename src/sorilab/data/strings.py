"""Word strings: spoken whole where the corpus can speak, spliced where it has isolated words."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from sorilab.cache import fingerprint
from sorilab.corpora.corpus import Corpus, Prompt, Utterance
from sorilab.corpora.example import Example
from sorilab.data.pools import Pool, speakers_of
from sorilab.ordering import distinct


def is_isolated(utterances: Pool) -> bool:
    return all(len(each.text.split()) == 1 for each in utterances)


def balanced_strings(utterances: Pool, count: int, length: int, seed: int) -> list[str]:
    """`count` strings in which the corpus's words are about equally frequent.

    They differ from each other, if the vocabulary allows, and are more than `count` if it takes
    more to say every word.
    """
    words = distinct(each.text for each in utterances)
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
    for each in pool:
        by_speaker[each.speaker, each.condition].append(each)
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
