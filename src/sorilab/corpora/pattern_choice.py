"""Settling on the pattern of a folder that was given none, and what to tell its owner."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sorilab.corpora.corpus import is_named_none
from sorilab.corpora.inference import Reading, grouped_rival, infer, reading_of, swapped_rival
from sorilab.corpora.looks import look_of
from sorilab.corpora.patterns import USUAL_PATTERN, stem_of
from sorilab.corpora.plain_layouts import as_spoken_digits, by_folder, by_word_alone
from sorilab.errors import some_of

_INFERRED = "The pattern was inferred from the names:"
_IF_FOLDERS = "If each folder is a word, and no speaker is named, give:"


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
    choice, words = _choice(folder, names), [x for x in names if not none_kind(x, none)]
    if len(words) in (0, len(names)):
        return choice
    of_words, folders = _choice(folder, words), by_folder([*map(stem_of, names)])
    if (
        folders
        and len({each.rpartition("/")[0] for each in words}) == 1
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
    grouped = (grouped_rival(each, names) for each in readings[:2])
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
