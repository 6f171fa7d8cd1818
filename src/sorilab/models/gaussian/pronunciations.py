"""The lexicon from which an HMM builds its words."""

from collections.abc import Sequence
from itertools import chain, islice, product
from pathlib import Path

from sorilab.corpora.corpus import Lexicon
from sorilab.corpora.lexicon import KOREAN_DIGITS, read_lexicon
from sorilab.corpora.spelling import respelt_lexicon
from sorilab.errors import UserError
from sorilab.models.model import Context
from sorilab.none_of_these import is_none

_MOST_WAYS = 8


def lexicon_for(units: str, named: str | None, context: Context) -> Lexicon:
    """The one that is `named`, or else the corpus's; none for whole-word models."""
    if units == "word":
        return {}
    if named:
        path = KOREAN_DIGITS if named == "korean_digits" else Path(named).expanduser()
        return respelt_lexicon(read_lexicon(path), context.vocabulary)
    if not context.lexicon and units != "auto":
        raise UserError(
            f"model.units={units} needs a lexicon, and this corpus has none. "
            "Set model.lexicon to a file, or to korean_digits."
        )
    return context.lexicon


def speakable(lexicon: Lexicon, said: Sequence[str]) -> Lexicon:
    """The words that were said, and any other whose phones they cover.

    A second spelling of a word that was said, such as 공 beside 0, is left out.
    """
    own = [way for word in said for way in lexicon.get(word, [])]
    phones = {phone for way in own for phone in way}
    taken = set(map(tuple, own))
    words = set(said)
    usable = {
        word: [x for x in ways if word in words or (phones.issuperset(x) and tuple(x) not in taken)]
        for word, ways in lexicon.items()
    }
    return {word: ways for word, ways in usable.items() if ways}


def with_classes(lexicon: Lexicon, said: Sequence[str]) -> Lexicon:
    """A phrase is said as its words are, and each kind of "none of these" as a phone of its own.

    With phrases, only what was said can be an answer.
    """
    entries = {each: [[each]] for each in said if is_none(each)}
    if not any(" " in each for each in said):
        return lexicon | entries
    for phrase in (x for x in said if all(word in lexicon for word in x.split())):
        ways = product(*(lexicon[word] for word in phrase.split()))
        entries[phrase] = [[*chain(*way)] for way in islice(ways, _MOST_WAYS)]
    return entries
