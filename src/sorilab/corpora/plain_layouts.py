"""Two layouts that are known by their shape: clips sorted by word alone, and the digits' usual.

`inference` looks for speakers, and would find them in takes and dates.
"""

import re
from collections import Counter
from collections.abc import Sequence

from sorilab.corpora.corpus import SPLIT_NAMES
from sorilab.corpora.inference import Reading, is_one_to_one, reading_of
from sorilab.corpora.looks import look_of

_SPEAKER_LOOKS = ("speaker", "names", "hash", "code", "long number", "session", "group", "split")
_WORD_LOOKS = ("words", "text", "digits")
_COUNTED = re.compile(r"(?P<label>\D*[^\d_\- ])(?P<between>[_\- ]?)\d+")
_DATED = re.compile(r"(?<!\d)(19|20)\d\d([-_. ]?)[01]\d\2[0-3]\d([-_.:T ]{0,2}\d\d){0,3}\d{0,6}")
_SPOKEN_DIGIT = re.compile(r"\d_[^\W\d_][^_/]*_\d+")


def by_word_alone(stems: Sequence[str], others: Sequence[Reading]) -> tuple[Reading, bool] | None:
    """`<word>/<anything>` or `<word>_<take>`, unless one of the `others` has two real labels.

    Also whether the labels are known for words.
    """
    if (pattern := _one_label_pattern(stems)) is None:
        return None
    reading = reading_of(pattern, stems)
    labels = reading.values("text")
    if len(labels) < 2 or 2 * len(labels) > len(reading.rows) or look_of(labels) in _SPEAKER_LOOKS:
        return None
    are_words = look_of(labels) in _WORD_LOOKS
    is_by_date = len({_DATED.sub("", each) for each in stems}) <= len(labels)
    if not is_by_date and any(_has_two_labels(each, labels, are_words) for each in others):
        return None
    return reading, are_words


def by_folder(stems: Sequence[str]) -> Reading | None:
    """With each folder as a word, whatever its name looks like."""
    pattern = _one_label_pattern(stems)
    return reading_of(pattern, stems) if pattern and "{text}/" in pattern else None


def as_spoken_digits(stems: Sequence[str]) -> Reading | None:
    """`<digit>_<name>_<take>`. With few words, the numbers do not show which is the take."""
    folders = {each.rpartition("/")[0] for each in stems}
    if len(folders) > 1 or not all(_SPOKEN_DIGIT.fullmatch(x.rpartition("/")[2]) for x in stems):
        return None
    reading = reading_of(_above(folders.pop()) + "{text}_{speaker}_{take}.wav", stems)
    is_named = look_of(reading.values("speaker")) != "words"
    return reading if is_named and len(reading.values("text")) > 1 else None


def _one_label_pattern(stems: Sequence[str]) -> str | None:
    depth = Counter(each.count("/") for each in stems).most_common(1)[0][0]
    rows = [each.split("/") for each in stems if each.count("/") == depth]
    *folders, names = (set(column) for column in zip(*rows, strict=True))
    parts = [
        _above(min(own))
        if len(own) == 1
        else "{split}/"
        if all(each.lower() in SPLIT_NAMES for each in own)
        else "{text}/"
        for own in folders
    ]
    if parts.count("{text}/") == 1:
        return "".join(parts) + ("{take}" if all(map(str.isdecimal, names)) else "*") + ".wav"
    counted = [_COUNTED.fullmatch(each) for each in names]
    if "{text}/" in parts or None in counted or len({x["between"] for x in counted if x}) > 1:
        return None
    return "".join(parts) + f"{{text}}{counted[0] and counted[0]['between']}{{take:digits}}.wav"


def _above(folder: str) -> str:
    return re.sub(r"[{}]", "*", folder) + "/" * bool(folder)


def _has_two_labels(reading: Reading, labels: list[str], are_words: bool) -> bool:
    speakers, texts = ([row.get(x, "") for row in reading.rows] for x in ("speaker", "text"))
    if len(set(texts)) < 2 or is_one_to_one(speakers, texts):
        return False
    if set(speakers) <= set(labels) and are_words:
        return False
    # As `lights_on` would be.
    parts_a_folder = any("{speaker" in x and "{text" in x for x in reading.pattern.split("/")[:-1])
    if parts_a_folder:
        return look_of(speakers) in ("speaker", "names", "hash", "code", "long number")
    other = texts if set(speakers) <= set(labels) else speakers
    if look_of(other) in ("speaker", "names", *_WORD_LOOKS[:2]):
        return True
    # A label is shared, and is not just a count: unless the names count the takes apart from it.
    is_shared = len(set(zip(speakers, texts, strict=True))) >= 1.5 * len(set(other))
    is_a_count = (
        len({re.sub(r"\d+", "", each) for each in other}) == 1 or look_of(other) == "letter"
    )
    is_counted_apart = "{take" in reading.pattern and "*" not in reading.pattern
    return is_shared and (not is_a_count or is_counted_apart)
