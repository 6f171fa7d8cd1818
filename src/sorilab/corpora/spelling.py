"""Words: their spellings made one, and their pronunciations from a lexicon."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from sorilab.corpora.corpus import Corpus
from sorilab.runtime.decoding.graphs import Lexicon
from sorilab.runtime.errors import UserError
from sorilab.runtime.text_files import read_text

_APOSTROPHES, _HYPHENS = "’ʼ′＇", "‐‑"
# Marks of direction and of possible line breaks. Joiners are kept: they spell Persian and Indic.
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
# Punctuation to Unicode, but said aloud, or part of a name.
_SPOKEN = set("#*%&@/\\_§‰＃＊％＆＠")
# These part words even with no space; but not digits, as in 1,000 or 10:30.
_PARTING = re.compile(r"(?<!\d)[,;:]|[,;:](?!\d)|[!?…—–，。、；：！？،؛؟।॥]|--+|\.{3,}")
_QUOTATION = re.compile(r"(?<!\w)['‘](?=\w)(.*?)['’](?!\w)")
KOREAN_DIGITS = Path(__file__).with_name("korean_digits.dic")


def words_of(text: str) -> list[str]:
    """The words as they are spelt, without the punctuation around them.

    >>> words_of("“Don't,” he said: 'twenty-one, 3.5 or #!'")
    ["Don't", 'he', 'said', 'twenty-one', '3.5', 'or', '#']
    """
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    parted = _PARTING.sub(" ", _QUOTATION.sub(r"\1", text))
    # A text of nothing but punctuation is a label of its own.
    return [word for word in map(_trimmed, parted.split()) if word] or text.split()


def word_key(word: str) -> str:
    """The same for all spellings of one word."""
    plain = re.sub(f"[{_HYPHENS}]", "-", re.sub(f"[{_APOSTROPHES}]", "'", word))
    # Not casefold, which would make Maße and Masse one word.
    return unicodedata.normalize("NFKC", plain).lower().replace("ς", "σ").replace("i\u0307", "i")


def respelt(corpus: Corpus, known: Iterable[str] = ()) -> Corpus:
    """Each word in its `known` spelling, or else in its commonest."""
    texts = Counter(utterance.text for utterance in corpus.utterances)
    words = {text: words_of(text) for text in texts}
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for text, count in texts.items():
        for word in words[text]:
            spellings[word_key(word)][word] += count
    chosen = {
        key: min(own, key=lambda word, own=own: (-own[word], word != key, word))  # type: ignore[misc]
        for key, own in spellings.items()
    } | {word_key(word): word for word in known}
    new = {text: " ".join(chosen[word_key(word)] for word in words[text]) for text in texts}
    return replace(
        corpus,
        utterances=[
            each if new[each.text] == each.text else replace(each, text=new[each.text])
            for each in corpus.utterances
        ],
        lexicon=respelt_lexicon(corpus.lexicon, chosen.values()),
        notes=[*corpus.notes, *_merged(texts, chosen)],
    )


def respelt_lexicon(lexicon: Lexicon, vocabulary: Iterable[str]) -> Lexicon:
    """Entries for words of the vocabulary, under its spellings; and the others as they are."""
    spelling, found = {word_key(word): word for word in vocabulary}, dict[str, list[list[str]]]()
    for word, ways in lexicon.items():
        own = found.setdefault(spelling.get(word_key(" ".join(words_of(word))), word), [])
        own += [way for way in ways if way not in own]
    return found


def _trimmed(word: str) -> str:
    def is_mark(letter: str) -> bool:
        return unicodedata.category(letter)[0] == "P" and letter not in _SPOKEN

    if all(map(is_mark, word)):
        return ""
    # Kept: an apostrophe at either end, and what opens -1, .5 or a path.
    while is_mark(word[0]) and word[0] not in f"'.{_APOSTROPHES}" and not re.match(r"-\d", word):
        word = word[1:]
    while is_mark(word[-1]) and word[-1] not in f"'{_APOSTROPHES}":
        word = word[:-1]
    return word


def _merged(texts: Iterable[str], chosen: Mapping[str, str]) -> list[str]:
    changes: dict[str, str] = {}
    for text in texts:
        for written in unicodedata.normalize("NFC", text).split():
            now = " ".join(chosen.get(word_key(word), "") for word in words_of(written)).strip()
            if now != written:
                changes[written] = f"'{written}' as '{now}'"
    if not changes:
        return []
    shown = ", ".join(list(changes.values())[:6]) + ", ..." * (len(changes) > 6)
    return [
        f"{len(changes)} spelling(s) differ only in case, punctuation or form, and are read: "
        f"{shown}. text.normalize=false keeps them apart."
    ]


def read_lexicon(path: Path) -> Lexicon:
    """A word's other pronunciations repeat it, as `word` (Kaldi) or `word(2)` (Sphinx)."""
    lexicon: Lexicon = {}
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if not line.strip() or line.startswith(("#", ";;;")):
            continue
        word, *phones = unicodedata.normalize("NFC", line).split()
        if not phones:
            raise UserError(f"{path} line {number}: '{word}' has no phones.")
        known = lexicon.setdefault(re.sub(r"(?<=.)\(\d+\)$", "", word), [])
        if phones not in known:
            known.append(phones)
    return lexicon
