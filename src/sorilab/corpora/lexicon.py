"""Pronunciation lexicons: a word and its phones on each line."""

import re
import unicodedata
from pathlib import Path

from sorilab.corpora.corpus import Lexicon
from sorilab.errors import UserError
from sorilab.text_files import read_text

KOREAN_DIGITS = Path(__file__).with_name("korean_digits.dic")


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
