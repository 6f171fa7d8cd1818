"""`corpus=labels`: long recordings, each beside Audacity's labels, a TextGrid or RTTM."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sorilab.corpora.corpus import Corpus
from sorilab.corpora.files import Listing, list_files, required_path
from sorilab.corpora.patterns import compiled, fields_in, relative_name
from sorilab.corpora.tables.rows import seconds
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.audio.reading import is_audio
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.text_files import read_text

LABEL_ENDINGS = (".textgrid", ".txt", ".rttm")
_PAUSES = ("", "sil", "sp", "<sil>", "<eps>")
_AUDACITY_LINE = re.compile(r"\s*(\d+(?:[.,]\d+)?)[ \t]+(\d+(?:[.,]\d+)?)(?:[ \t]+(.*))?")
# Praat's long and short forms are the same strings and numbers, among words that it skips.
_PRAAT_TOKEN = re.compile(
    r'"(?P<text>(?:[^"]|"")*)"|!.*|\[[^\]\n]*\]|(?<![\w.])(?P<number>-?\.?\d[^\s"!]*)'
)
_MOST_SAMPLED = 20
_RTTM_FIELDS, _MOST_OVERLAP = 8, 0.1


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
    if path.suffix.lower() == ".rttm":
        return True
    with path.open("rb") as file:
        start = file.read(1000).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    lines = start.decode("latin-1").strip().splitlines()
    # Audacity writes decimals. TIMIT's transcripts have the same shape, in whole samples.
    timed = (x for x in map(_AUDACITY_LINE.fullmatch, lines[:5]) if x)
    is_audacity = any("\t" in x[0] or not (x[1] + x[2]).isdecimal() for x in timed)
    return is_audacity or start.lstrip().startswith((b'File type = "ooText', b"ooBinaryFile"))


def read_spans(path: Path, tier: str | None, encoding: str | None, notes: list[str]) -> Spans:
    text = read_text(path, encoding)
    if path.suffix.lower() == ".rttm":
        return _turns(path, text, notes)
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


def _turns(path: Path, text: str, notes: list[str]) -> Spans:
    """Of NIST's Rich Transcription Time Marked format. A turn that overlaps is of no one voice."""
    lines = [(number, line.split()) for number, line in enumerate(text.split("\n"), start=1)]
    rows = [(f"{path.name} line {n}", cells) for n, cells in lines if cells[:1] == ["SPEAKER"]]
    if len({cells[1] for _, cells in rows if cells[1:]}) > 1:
        raise UserError(f"{path}: it is of several recordings; give each an RTTM of its name")
    turns: list[tuple[str, Span]] = []
    problems: Spans = []
    for place, cells in rows:
        if len(cells) < _RTTM_FIELDS or cells[7] == "<NA>":
            problems.append((place, "not a turn with a start, a duration and a speaker"))
            continue
        start, length = seconds(cells[3], "start"), seconds(cells[4], "duration")
        turns.append((place, Span(start, round(start + length, 6), "", cells[7])))
    spans = [span for _, span in turns]
    alone: Spans = [(place, x) for place, x in turns if not any(_overlap(x, y) for y in spans)]
    if mixed := len(turns) - len(alone):
        notes.append(f"{path.name}: left out {mixed} turn(s) in which another speaker talks too.")
    return [*alone, *problems]


def _overlap(own: Span, other: Span) -> bool:
    shared = min(own.end, other.end) - max(own.start, other.start)
    return own.speaker != other.speaker and shared > _MOST_OVERLAP * (own.end - own.start)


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
    found = [tier for tier in tiers if tier == asked or tier.rpartition(" - ")[2].lower() in wanted]
    if not found and (asked or len(tiers) != 1):
        raise UserError(
            f"{path}: set corpus.tier to one of its interval tiers ({', '.join(tiers) or 'none'})"
        )
    return found or tiers


def read_labels(
    root: str | None = None,
    pattern: str | None = None,
    tier: str | None = None,
    encoding: str | None = None,
) -> Corpus:
    """Read long recordings that have Audacity's labels, TextGrids or RTTM beside them.

    Args:
        root: A folder, or one label file. A recording and its labels differ only in their ending.
        pattern: Takes the speaker and any other fields from each recording's path.
        tier: A TextGrid's tier of words.
        encoding: That of its text files; by default it is detected.

    Returns:
        The corpus.

    Example:
        ```python
        Path("recordings/s00/3_1.txt").write_text("0.0\\t0.3\\tthree")
        print(sorilab.corpora.read_labels("recordings/s00/3_1.txt").utterances)
        ```
    """
    path = required_path(root, "a folder of recordings and their labels, or one label file")
    folder, listing = (path, list_files(path)) if path.is_dir() else (path.parent, _beside(path))
    labels, shape = _labels_by_stem(listing), compiled(pattern) if pattern else None
    if pattern and "{text" in pattern:
        raise UserError("Here the labels give the texts; take {text} out of corpus.pattern.")
    corpus, used = Corpus([]), set()
    for audio in listing.audio:
        name, own = relative_name(audio, folder), labels.get(audio.with_suffix(""), [])
        try:
            if not own:
                raise UserError(
                    f"{audio}: no labels beside it, as {audio.stem}.txt, .TextGrid or .rttm"
                )
            if own[0] in used:
                raise UserError(f"{audio}: {own[0].name} already labels another recording")
            used.add(own[0])
            fields: dict[str, Any] = {"speaker": ""}
            fields |= fields_in(audio, name, shape, pattern) if shape else {}
            spans = read_spans(own[0], tier, encoding, corpus.notes)
            if not spans:
                raise UserError(f"{own[0]}: no labelled spans")
        except UserError as error:
            corpus.problems.append(str(error))
            continue
        for place, span in spans:
            if isinstance(span, str) or span.end <= span.start:
                cause = span if isinstance(span, str) else "a point, or ends before it starts"
                corpus.problems.append(f"{place}: {cause}")
                continue
            given: dict[str, Any] = fields | {"text": span.text}
            given["speaker"] = span.speaker or fields["speaker"]
            given["take"] = given.get("take") or str(len(corpus.utterances) + 1)
            given |= {"start": span.start, "end": span.end, "name": f"{name}@{span.start:g}"}
            corpus.utterances.append(Utterance(audio, place=place, **given))
    corpus.notes.extend(_left_out(listing, labels, used, folder))
    if not listing.audio:
        raise UserError(f"{path} has no recording beside its labels.")
    if len(listing.audio) > 1 and not any(utterance.speaker for utterance in corpus.utterances):
        corpus.notes.append("If the paths name the speakers, say how: corpus.pattern={speaker}")
    return corpus


def has_labels(folder: Path) -> bool:
    """Whether most of its recordings have labels beside them, of more than one span."""
    listing = list_files(folder)
    labels = _labels_by_stem(listing)
    found = [own[0] for x in listing.audio if (own := labels.get(x.with_suffix("")))]
    try:
        counts = [len(read_spans(each, None, None, [])) for each in found[:_MOST_SAMPLED]]
    except UserError:
        counts = [2] * len(found)
    return 2 * len(found) >= len(listing.audio) and sum(counts) > len(counts)


def _beside(labels: Path) -> Listing:
    alike = (x for x in labels.parent.iterdir() if x.stem == labels.stem and x != labels)
    return Listing(sorted(filter(is_audio, alike)), [labels], [])


def _labels_by_stem(listing: Listing) -> dict[Path, list[Path]]:
    """A TextGrid comes before Audacity's labels."""
    found = defaultdict(list)
    files = [other for other in listing.others if is_label_file(other)]
    for each in sorted(files, key=lambda each: LABEL_ENDINGS.index(each.suffix.lower())):
        found[each.with_suffix("")].append(each)
    return found


def _left_out(
    listing: Listing, labels: dict[Path, list[Path]], used: set[Path], folder: Path
) -> list[str]:
    every = {each for own in labels.values() for each in own}
    notes = listing._replace(others=[x for x in listing.others if x not in every]).notes(folder)
    if idle := [each.relative_to(folder) for each in sorted(every - used)]:
        notes.append(f"Left out labels whose recording is missing or has others: {some_of(idle)}.")
    return notes
