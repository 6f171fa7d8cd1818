"""The table of utterances that every reader returns."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import NamedTuple

from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.decoding.grammar import spaced_words
from sorilab.runtime.decoding.graphs import Lexicon
from sorilab.runtime.files import file_digest

SPLITS = ("train", "val", "enrol", "test")
_SPLIT_SPELLINGS = {
    "train": ("train", "training"),
    "val": ("val", "valid", "validation", "dev"),
    "enrol": ("enrol", "enroll", "enrolment", "enrollment"),
    "test": ("test", "testing", "eval"),
}
SPLIT_NAMES = {word: split for split, words in _SPLIT_SPELLINGS.items() for word in words}
NONE_NAMES = ("silence", "unknown", "noise", "_background_noise_")
"""What keyword corpora call the clips that are none of their words."""
_DIGIT_STRING = re.compile("[0-9공영일이삼사오육륙칠팔구]+")


_WHEREABOUTS = ("path", "place", "listed_path")
_COLUMNS = [x.name for x in fields(Utterance) if x.name not in (*_WHEREABOUTS, "attributes")]
LABEL = "label"
"""The column that classification takes, unless it is told another."""
ALWAYS_TRAIN = "always_train"
"""The column that marks recordings, such as corrections, which no test or validation may have."""


class Prompt(NamedTuple):
    """An utterance asked of a corpus that can speak. `tempo` 2 is twice as fast as usual."""

    speaker: str
    text: str
    take: int
    tempo: float = 1.0


@dataclass(frozen=True)
class Corpus:
    """Utterances, and what else their source knows."""

    utterances: list[Utterance]
    problems: list[str] = field(default_factory=list)
    """Rows that the reader could not use. They are reported with the problems of the audio."""
    lexicon: Lexicon = field(default_factory=dict)
    synthetic: bool = False
    string_roles: dict[str, str] = field(default_factory=dict)
    """Speaker to `background` or `enrolled`, where the digit-string protocol is fixed."""
    speak: Callable[[Sequence[Prompt]], list[Utterance]] | None = None
    """Says new utterances, so that a synthetic corpus needs no splicing."""
    notes: list[str] = field(default_factory=list)
    """What the reader left out or assumed, where that is no fault."""
    noise: Path | None = None
    """The corpus's own recordings of noise, for `data.snr`."""
    none: list[Utterance] = field(default_factory=list)
    """Recordings of none of the words, and of no known speaker. Each one's text is its kind."""
    speakers_may_be_words: bool = False
    """Whether its one label was taken for the speaker, and would serve as the text."""
    run_together: bool = False
    """Whether its texts were written as numbers, and have been parted into digits."""

    def fingerprint(self) -> str:
        """Changes with any audio, label or split, and not with the files' location."""
        return fingerprint(
            sorted(
                (each.audio.digest, each.speaker, each.text, each.split, each.take, each.condition)
                + (each.pair,) * bool(each.pair)
                for each in self.utterances
            )
        )

    def whole_fingerprint(self) -> str:
        """Of all but its attributes, in its order; and still not of where it lies."""
        files: dict[Path, int] = {}
        rows = [
            (files.setdefault(x.path, len(files)), *(getattr(x, name) for name in _COLUMNS))
            for x in (*self.utterances, *self.none)
        ]
        noise = [*map(file_digest, sorted(self.noise.rglob("*")))] if self.noise else []
        known = self.lexicon, self.string_roles, self.speakers_may_be_words, self.run_together
        return fingerprint(rows, len(self.none), known, noise)

    def attribute_fingerprint(self) -> str:
        """Empty if it has none."""
        rows = [sorted(x.attributes.items()) for x in (*self.utterances, *self.none)]
        return fingerprint(rows) if any(rows) else ""

    def session_fingerprint(self) -> str | None:
        """Of the sessions and devices, which `fingerprint` leaves out."""
        named = [(x.audio.digest, x.session, x.device) for x in self.utterances]
        return fingerprint(sorted(named)) if any(any(each[1:]) for each in named) else None


def is_named_none(name: str, none: Sequence[str] = NONE_NAMES) -> bool:
    """In any case, and with or without underscores around it."""
    return name.strip("_").lower() in {each.strip("_").lower() for each in none}


def always_trains(utterance: Utterance) -> bool:
    return is_marked_to_train(utterance.attributes)


def is_marked_to_train(cells: Mapping[str, str], column: str = ALWAYS_TRAIN) -> bool:
    """Whether a manifest's row says yes in that column.

    >>> [is_marked_to_train({"always_train": cell}) for cell in ("correction", "1", "", " No")]
    [True, True, False, False]
    """
    return cells.get(column, "").strip().lower() not in ("", "0", "no", "false")


def with_speakers_as_texts(corpus: Corpus) -> Corpus:
    utterances = [replace(each, speaker="", text=each.speaker) for each in corpus.utterances]
    return replace(corpus, utterances=utterances, speakers_may_be_words=False)


def is_digit_corpus(texts: Iterable[str]) -> bool:
    """Whether every word is made of Arabic numerals or Korean digit syllables."""
    return all(
        _DIGIT_STRING.fullmatch(word)
        for text in texts
        for word in spaced_words(text, False).split()
    )
