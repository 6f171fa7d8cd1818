"""What an answer may be: one of some sentences, or so many words."""

import os
import unicodedata
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.rejection import is_none
from sorilab.runtime.text_files import read_text

MOST_WORDS = 100
"""A decoder holds a copy of the vocabulary for each."""
Words = tuple[str, ...]
Phrases = str | os.PathLike[str] | Iterable[str]
"""A text file with a sentence on each line, or the sentences."""


@dataclass(frozen=True)
class Grammar:
    """With no `sentences`, any `length` words; with neither, anything."""

    sentences: tuple[Words, ...] = ()
    length: int = 0

    @classmethod
    def of(cls, phrases: Phrases | None, length: int | None, vocabulary: Sequence[str]) -> Self:
        """Words may differ from the `vocabulary` in case and punctuation."""
        if length is not None and not 1 <= length <= MOST_WORDS:
            raise UserError(f"The number of words must be 1 or more, and at most {MOST_WORDS}.")
        if phrases is None:
            return cls(length=length or 0)
        if isinstance(phrases, str | os.PathLike):
            phrases = read_text(Path(phrases).expanduser()).splitlines()
        listed = list(phrases)
        if not all(isinstance(each, str) for each in listed):
            raise UserError("Phrases are text, as '0042'; a number would lose its zeros.")
        known = {_plain(x): x for x in vocabulary} | {x: x for x in vocabulary}
        lines = {line.strip(): _words(line, known) for line in listed if line.strip()}
        refuse_if_any(
            [f"'{x}', in: {line}" for line, own in lines.items() for x in own if x not in known],
            "The run does not know these words of the phrases",
        )
        sentences = [x for x in lines.values() if x and length in (None, len(x))]
        if not sentences:
            raise UserError(f"No phrase is listed{f' that has {length} words' * bool(length)}.")
        return cls(tuple(dict.fromkeys(sentences)))

    @property
    def longest(self) -> int:
        return max(map(len, self.sentences), default=self.length)

    def within(self, vocabulary: Container[str]) -> Self | None:
        """Its sentences of only those words; None if it has no such."""
        kept = tuple(x for x in self.sentences if all(word in vocabulary for word in x))
        return replace(self, sentences=kept) if kept or not self.sentences else None

    def allows(self, text: str) -> bool:
        """No answer, and "none of these", are always allowed.

        >>> Grammar(length=2).allows("4 2"), Grammar((("go", "on"),)).allows("go")
        (True, False)
        """
        if not text or is_none(text):
            return True
        if self.sentences:
            return text in map(" ".join, self.sentences)
        # A class may be a phrase of several words.
        return self.length in (0, 1, len(text.split()))

    def among(self, classes: Sequence[str]) -> list[bool]:
        """For a model that names one class for a clip."""
        if self.longest > 1:
            raise UserError(
                "This run names one word or phrase for a clip, so it cannot give several. "
                "Train it on connected words."
            )
        return [*map(self.allows, classes)]


def _words(line: str, known: dict[str, str]) -> Words:
    if whole := known.get(line.strip()) or known.get(_plain(line)):
        return (whole,)
    words = [known.get(x) or known.get(_plain(x)) or _plain(x) for x in line.split()]
    # As in a corpus, digits may be run together.
    return tuple(y for x in words if x for y in (x if x.isdecimal() and x not in known else [x]))


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFC", text).casefold()
    return " ".join("".join(x for x in letters if unicodedata.category(x)[0] != "P").split())


def spaced_words(text: str, digits: bool) -> str:
    """Return the words of `text` with one space between them.

    >>> spaced_words("0071", digits=True), spaced_words(" go  71", digits=False)
    ('0 0 7 1', 'go 71')
    """
    words = unicodedata.normalize("NFC", text).split()
    return " ".join("".join(words) if digits else words)
