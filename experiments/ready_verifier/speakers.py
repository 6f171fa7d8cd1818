"""Each shared corpus as speakers, who have words to enrol on and others to be tested on."""

import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sorilab.corpora import Utterance, read_an4, read_asc, read_fsdd, read_manifest
from sorilab.runtime.audio.examples import Example
from sorilab.runtime.audio.speech import find_speech
from sorilab.runtime.cache import fingerprint

CORPORA = Path(os.environ.get("SORILAB_SHARED", "../shared")).resolve() / "corpora"
RATE = 16_000
READERS: dict[str, Callable] = {
    "an4": lambda: read_an4(str(CORPORA / "an4")),
    "asc": lambda: read_asc(str(CORPORA / "asc")),
    "calls": lambda: read_manifest(str(CORPORA / "calls/speakers.csv")),
    "commands": lambda: read_manifest(str(CORPORA / "commands/speakers.csv")),
    "emodb": lambda: read_manifest(str(CORPORA / "emodb/emotions.csv")),
    "fsdd": lambda: read_fsdd(str(CORPORA / "fsdd")),
    "kdigits": lambda: read_manifest(str(CORPORA / "kdigits/words.csv")),
    "libri": lambda: read_manifest(str(CORPORA / "libri/speech.csv")),
}
SENTENCES = ("an4", "emodb", "libri")
WORD_SECONDS = 0.75
"""Of the pieces of a sentence that stand for words."""
_MOST_WORDS, _FEWEST_WORDS = 15, 5


@dataclass(frozen=True)
class Speaker:
    """No recording is on both sides. Where there are several sessions, no session is either."""

    name: str
    enrol: list[np.ndarray]
    test: list[np.ndarray]
    runs_on: bool
    """Whether its words are consecutive pieces of sentences."""

    def said(self, words: list[np.ndarray]) -> list[np.ndarray]:
        """As recordings."""
        return [np.concatenate(words)] if self.runs_on else words


def read_speakers(corpus: str, count: int, seed: int = 0) -> list[Speaker]:
    """In a corpus with fewer than `count`, each comes several times, with other recordings."""
    by_name = defaultdict(list)
    for each in READERS[corpus]().utterances:
        by_name[each.speaker].append(each)
    names, found = sorted(by_name, key=lambda x: fingerprint(seed, x)), []
    for turn, name in ((x, y) for x in range(count) for y in names):
        places = {x: x.path.relative_to(CORPORA).as_posix() for x in by_name[name]}
        sides = _sides(sorted(places, key=lambda x: fingerprint(seed, turn, places[x])))
        if corpus == "calls" and len({x.session for x in by_name[name]}) < 2:
            continue
        if corpus not in SENTENCES and min(map(len, sides)) < _FEWEST_WORDS:
            continue
        enrol, test = (_words(each, corpus in SENTENCES) for each in sides)
        if min(len(enrol), len(test)) >= _FEWEST_WORDS:
            found.append(Speaker(name, enrol, test, corpus in SENTENCES))
        if len(found) == count:
            break
    return found


def samples_of(utterance: Utterance) -> np.ndarray:
    return Example.of(utterance).render(RATE).mean(axis=0)


def _sides(own: list[Utterance]) -> tuple[list[Utterance], list[Utterance]]:
    others = [each for each in own if each.session != own[0].session]
    if others:
        return [each for each in own if each.session == own[0].session], others
    return own[: len(own) // 2], own[len(own) // 2 :]


def _words(recordings: list[Utterance], runs_on: bool) -> list[np.ndarray]:
    if not runs_on:
        # One take of each word, before the next of any.
        ranks = {x: [y for y in recordings if y.text == x.text].index(x) for x in recordings}
        return [*map(samples_of, sorted(recordings, key=ranks.get)[:_MOST_WORDS])]
    words, size = [], round(WORD_SECONDS * RATE)
    for samples in map(samples_of, recordings):
        speech = samples[find_speech(samples, RATE) or slice(0)]
        words += [speech[x : x + size] for x in range(0, len(speech) - size // 2, size)]
        if len(words) >= _MOST_WORDS:
            break
    return words[:_MOST_WORDS]
