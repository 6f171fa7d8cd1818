"""Settling on the pattern of a folder that was given none, and what to tell its owner."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sorilab.corpora.corpus import SPLIT_NAMES, is_named_none
from sorilab.corpora.inference import (
    Reading,
    grouped_rival,
    infer,
    is_one_to_one,
    look_of,
    reading_of,
    swapped_rival,
)
from sorilab.corpora.patterns import USUAL_PATTERN, stem_of
from sorilab.runtime.errors import some_of

_SPEAKER_LOOKS = ("speaker", "names", "hash", "code", "long number", "session", "group", "split")
_WORD_LOOKS = ("words", "text", "digits")
_COUNTED = re.compile(r"(?P<label>\D*[^\d_\- ])(?P<between>[_\- ]?)\d+")
_DATED = re.compile(r"(?<!\d)(19|20)\d\d([-_. ]?)[01]\d\2[0-3]\d([-_.:T ]{0,2}\d\d){0,3}\d{0,6}")
_SPOKEN_DIGIT = re.compile(r"\d_[^\W\d_][^_/]*_\d+")
_INFERRED = "The pattern was inferred from the names:"
_IF_FOLDERS = "If each folder is a word, and no speaker is named, give:"


# Two layouts that are known by their shape: clips sorted by word alone, and the digits' usual.
# `inference` looks for speakers, and would find them in takes and dates.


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
    is_by_date = len({_DATED.sub("", stem) for stem in stems}) <= len(labels)
    if not is_by_date and any(_has_two_labels(other, labels, are_words) for other in others):
        return None
    return reading, are_words


def by_folder(stems: Sequence[str]) -> Reading | None:
    """With each folder as a word, whatever its name looks like."""
    pattern = _one_label_pattern(stems)
    return reading_of(pattern, stems) if pattern and "{text}/" in pattern else None


def as_spoken_digits(stems: Sequence[str]) -> Reading | None:
    """`<digit>_<name>_<take>`. With few words, the numbers do not show which is the take."""
    folders = {stem.rpartition("/")[0] for stem in stems}
    if len(folders) > 1 or not all(_SPOKEN_DIGIT.fullmatch(x.rpartition("/")[2]) for x in stems):
        return None
    reading = reading_of(_above(folders.pop()) + "{text}_{speaker}_{take}.wav", stems)
    is_named = look_of(reading.values("speaker")) != "words"
    return reading if is_named and len(reading.values("text")) > 1 else None


def _one_label_pattern(stems: Sequence[str]) -> str | None:
    depth = Counter(stem.count("/") for stem in stems).most_common(1)[0][0]
    rows = [stem.split("/") for stem in stems if stem.count("/") == depth]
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
    counted = [_COUNTED.fullmatch(name) for name in names]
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


@dataclass(frozen=True)
class Choice:
    pattern: str | None
    """None if the names do not settle it. The notes then say what to do."""
    notes: list[str] = field(default_factory=list)
    may_be_words: bool = False
    """Whether its speakers may."""

    @property
    def has_speakers(self) -> bool:
        return "{speaker" in (self.pattern or "") and not self.may_be_words


def none_kind(name: str, none: Sequence[str]) -> str:
    """The folder in a file's path that says it is none of the words; or else nothing."""
    return next((each for each in name.split("/")[:-1] if is_named_none(each, none)), "")


def choose_pattern(folder: Path, names: Sequence[str], none: Sequence[str]) -> Choice:
    """Files that are none of the words are often named in another way, and then have no say."""
    choice, words = _choice(folder, names), [name for name in names if not none_kind(name, none)]
    if len(words) in (0, len(names)):
        return choice
    of_words, folders = _choice(folder, words), by_folder([*map(stem_of, names)])
    if (
        folders
        and len({word.rpartition("/")[0] for word in words}) == 1
        and not of_words.has_speakers
    ):
        return Choice(folders.pattern, ["\n".join([_INFERRED, *folders.described(len(names))])])
    if choice.pattern and choice.has_speakers and (of_words.has_speakers or not of_words.pattern):
        whole, rest = (reading_of(choice.pattern, [*map(stem_of, x)]) for x in (names, words))
        new = set(whole.values("text")) - set(rest.values("text"))
        if len(whole.rows) == len(names) and all(is_named_none(each, none) for each in new):
            return choice
    return of_words


def offers(names: Sequence[str]) -> list[str]:
    """The likeliest patterns, each with its counts."""
    readings = infer(names)[0]
    plain = by_word_alone([*map(stem_of, names)], readings)
    grouped = (grouped_rival(reading, names) for reading in readings[:2])
    others = *grouped, by_folder([*map(stem_of, names)])
    listed = [*readings, *filter(None, others)] if plain is None else [plain[0]]
    return [line for each in listed for line in each.described(len(names))]


def _choice(folder: Path, names: Sequence[str]) -> Choice:
    (readings, is_sure), stems = infer(names), [*map(stem_of, names)]

    def told(*parts: str | Reading) -> list[str]:
        lines = (x.described(len(names)) if isinstance(x, Reading) else [x] for x in parts)
        return ["\n".join(line for own in lines for line in own)]

    digits = as_spoken_digits(stems)
    if digits and (not is_sure or len(digits.values("speaker")) == 1):
        return Choice(digits.pattern, told(_INFERRED, digits))
    if plain := by_word_alone(stems, readings):
        words, are_words = plain
        if are_words:
            return Choice(words.pattern, told(_INFERRED, words))
        if is_sure and readings[0].values("speaker") == words.values("text"):
            cure = "Recognition takes those speakers for words, as this does:"
            return Choice(readings[0].pattern, told(_INFERRED, readings[0], cure, words), True)
        voices = reading_of(words.pattern.replace("{text", "{speaker"), stems)
        return Choice(words.pattern, told(_INFERRED, words, "If they are speakers, give:", voices))
    if not is_sure:
        likeliest = offers(names)
        advice = "Give the right one of these" if likeliest else f"Give one like {USUAL_PATTERN}"
        unsettled = f"The names in {folder} do not settle who said what; they are {some_of(names)}."
        cure = f"{advice}, as a setting or with --pattern; or list the files in a manifest."
        return Choice(None, [unsettled, cure, *likeliest])
    if (best := readings[0]).pattern == USUAL_PATTERN:
        rival, opening = swapped_rival(readings), "The names are read by the usual pattern:"
        swap = "If speakers and words are then swapped, give:"
        if rival:
            return Choice(USUAL_PATTERN, told(opening, best, swap, rival))
        # `down/loud_4.wav` fits it too.
        folders = by_folder(stems) if look_of(best.values("speaker")) == "words" else None
        return Choice(USUAL_PATTERN, told(opening, best, _IF_FOLDERS, folders) if folders else [])
    if rival := grouped_rival(best, names):
        again = "If the speakers' names start again in each group, give:"
        return Choice(best.pattern, told(_INFERRED, best, again, rival))
    if folders := by_folder(stems):
        return Choice(best.pattern, told(_INFERRED, best, _IF_FOLDERS, folders))
    return Choice(best.pattern, told(_INFERRED, best))
