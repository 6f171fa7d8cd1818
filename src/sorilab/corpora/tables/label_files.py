"""The spans in Audacity's label files and Praat's TextGrids."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sorilab.corpora.tables.rows import seconds
from sorilab.errors import UserError
from sorilab.text_files import read_text

LABEL_ENDINGS = (".textgrid", ".txt")
_PAUSES = ("", "sil", "sp", "<sil>", "<eps>")
_AUDACITY_LINE = re.compile(r"\s*(\d+(?:[.,]\d+)?)[ \t]+(\d+(?:[.,]\d+)?)(?:[ \t]+(.*))?")
# Praat's long and short forms are the same strings and numbers, among words that it skips.
_PRAAT_TOKEN = re.compile(
    r'"(?P<text>(?:[^"]|"")*)"|!.*|\[[^\]\n]*\]|(?<![\w.])(?P<number>-?\.?\d[^\s"!]*)'
)


class Span(NamedTuple):
    start: float
    end: float
    text: str
    speaker: str = ""


Spans = list[tuple[str, Span | str]]
"""Each one's place, and the span or what is wrong with it."""


def is_label_file(path: Path) -> bool:
    """By how it begins."""
    if path.suffix.lower() not in LABEL_ENDINGS or not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(1000).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    lines = start.decode("latin-1").strip().splitlines()
    # Audacity writes decimals. TIMIT's transcripts have the same shape, in whole samples.
    timed = (x for x in map(_AUDACITY_LINE.fullmatch, lines[:5]) if x)
    is_audacity = any("\t" in x[0] or not (x[1] + x[2]).isdecimal() for x in timed)
    return is_audacity or start.lstrip().startswith((b'File type = "ooText', b"ooBinaryFile"))


def read_spans(path: Path, tier: str | None, encoding: str | None, notes: list[str]) -> Spans:
    text = read_text(path, encoding)
    if not text.lstrip().startswith("File type"):
        return list(_audacity_spans(path, text))
    try:
        tiers = dict(_interval_tiers(text))
    except (StopIteration, RuntimeError, ValueError, UserError):
        raise UserError(f"{path}: not a whole TextGrid; save it again as a text file") from None
    chosen = _chosen(path, list(tiers), tier)
    if others := [name for name in tiers if name not in chosen]:
        notes.append(f"These tiers are not used: {', '.join(others)}. corpus.tier chooses.")
    return [
        (f"{path.name} interval {number}", span._replace(speaker=name.rpartition(" - ")[0]))
        for name in chosen
        for number, span in enumerate(tiers[name], start=1)
        if span.text.lower() not in _PAUSES
    ]


def _audacity_spans(path: Path, text: str) -> Iterator[tuple[str, Span | str]]:
    for number, line in enumerate(text.split("\n"), start=1):
        # A line that opens with a backslash holds the frequencies of the label above.
        if not line.strip() or line.startswith("\\"):
            continue
        place, parts = f"{path.name} line {number}", _AUDACITY_LINE.fullmatch(line.rstrip())
        if parts is None:
            yield place, "not a start, an end and a label"
        elif not parts[3]:
            yield place, "the label is empty"
        elif "\t" in parts[3]:
            yield place, "more than a start, an end and a label"
        else:
            label = re.sub(r'^"(.*)"$', r"\1", parts[3])
            yield place, Span(seconds(parts[1], "start"), seconds(parts[2], "end"), label)


def _interval_tiers(text: str) -> Iterator[tuple[str, list[Span]]]:
    tokens = (each for each in _PRAAT_TOKEN.finditer(text) if each.lastgroup)

    def take(kind: str) -> str:
        if (value := next(tokens)[kind]) is None:
            raise ValueError(kind)
        return value.replace('""', '"').strip()

    def span() -> Span:
        return Span(seconds(take("number"), "start"), seconds(take("number"), "end"), take("text"))

    _, kind, _, _, count = map(take, ("text", "text", "number", "number", "number"))
    if kind != "TextGrid":
        raise ValueError(kind)
    names: list[str] = []
    for _ in range(int(count)):
        kind, name, _, _, size = map(take, ("text", "text", "number", "number", "number"))
        if kind == "IntervalTier":
            names.append(f"{name} ({len(names) + 1})" if name in names else name)
            yield names[-1], [span() for _ in range(int(size))]
        else:
            for _ in range(int(size)):
                take("number"), take("text")
    if next(tokens, None):
        raise ValueError("more than it counts")


def _chosen(path: Path, tiers: list[str], asked: str | None) -> list[str]:
    """Aligners name a speaker's tier `NAME - words`."""
    wanted = [asked.lower()] if asked else ["words", "word"]
    found = [x for x in tiers if x == asked or x.rpartition(" - ")[2].lower() in wanted]
    if not found and (asked or len(tiers) != 1):
        raise UserError(
            f"{path}: set corpus.tier to one of its interval tiers ({', '.join(tiers) or 'none'})"
        )
    return found or tiers
