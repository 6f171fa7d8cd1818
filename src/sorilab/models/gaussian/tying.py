"""Triphones within words, with their states tied by decision trees (Young et al., 1994).

The questions come from the data, by clustering the phones, so no language needs a list of them.
Every context in the lexicon goes down the trees, so an unseen one lands beside its nearest kin.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.cluster.hierarchy import linkage

from sorilab.corpora.corpus import Lexicon
from sorilab.runtime.decoding.units import Units

_EDGE = "#"
_LEAST_GAIN = 100.0
Context = tuple[str, str]


def untied_triphones(
    lexicon: Lexicon, monophones: Units
) -> tuple[Units, list[tuple[int, Context]]]:
    """Give each context its own states. Also returns each one's monophone state and context."""
    numbers = {(state, (_EDGE, _EDGE)): state for state in monophones.silence}
    words: dict[str, list[list[int]]] = {}
    for word, ways in lexicon.items():
        for way, chain in zip(ways, monophones.words[word], strict=True):
            around, each = [_EDGE, *way, _EDGE], len(chain) // len(way)
            keys = [(x, (around[i // each], around[i // each + 2])) for i, x in enumerate(chain)]
            words.setdefault(word, []).append(
                [numbers.setdefault(key, len(numbers)) for key in keys]
            )
    return Units(monophones.silence, words, [monophones.unit_of[x] for x, _ in numbers]), list(
        numbers
    )


def tie(
    untied: Units,
    origins: Sequence[tuple[int, Context]],
    statistics: np.ndarray,
    phones: Sequence[str],
    least_frames: float,
) -> tuple[Units, np.ndarray]:
    """Return the tied units, and the tied state of each untied one.

    `statistics` are the untied states' sums of x, x² and 1. A tied state keeps `least_frames`.
    """
    questions = _phone_sets(statistics, untied.unit_of, phones)
    roots = defaultdict(list)
    for state, (monophone, _) in enumerate(origins):
        roots[monophone].append(state)
    answers = np.array(
        [[side in each for side in context for each in questions] for _, context in origins]
    )
    tied_of = np.zeros(len(origins), int)
    unit_of: list[int] = []
    for members in roots.values():
        for leaf in _leaves(np.array(members), answers, statistics, least_frames):
            tied_of[leaf] = len(unit_of)
            unit_of.append(untied.unit_of[leaf[0]])
    words = {word: [tied_of[x].tolist() for x in chains] for word, chains in untied.words.items()}
    return Units(untied.silence, words, unit_of), tied_of


def _leaves(
    members: np.ndarray, answers: np.ndarray, statistics: np.ndarray, least_frames: float
) -> Iterator[np.ndarray]:
    whole = statistics[members].sum(axis=0)
    yes = answers[members].T @ statistics[members]
    gains = _likelihood(yes) + _likelihood(whole - yes) - _likelihood(whole[None])
    gains[np.minimum(yes[:, -1], whole[-1] - yes[:, -1]) < least_frames] = -np.inf
    if gains.max() < _LEAST_GAIN:
        yield members
        return
    chosen = answers[members, gains.argmax()]
    for part in (members[chosen], members[~chosen]):
        yield from _leaves(part, answers, statistics, least_frames)


def _likelihood(statistics: np.ndarray) -> np.ndarray:
    """The log likelihood of each row's frames under one Gaussian, less a constant per frame."""
    counts = np.maximum(statistics[:, -1:], 1e-9)
    means, squares = np.split(statistics[:, :-1] / counts, 2, axis=1)
    return -statistics[:, -1] * np.log(np.maximum(squares - means**2, 0.01)).sum(axis=1) / 2


def _phone_sets(
    statistics: np.ndarray, unit_of: Sequence[int], phones: Sequence[str]
) -> list[set[str]]:
    """Each phone, the word's edge, and every cluster of phones that sound alike."""
    sums = np.array([statistics[np.equal(unit_of, x)].sum(axis=0) for x in range(len(phones))])
    means = np.split(sums[:, :-1], 2, axis=1)[0] / np.maximum(sums[:, -1:], 1)
    sets = [{phone} for phone in phones]
    for one, other, *_ in linkage(means, "ward") if len(phones) > 1 else ():
        sets.append(sets[int(one)] | sets[int(other)])
    # Of questions that divide the seen contexts alike the first wins, and a broad one is the
    # better guide to unseen contexts.
    return sorted([*sets, {_EDGE}], key=len, reverse=True)
