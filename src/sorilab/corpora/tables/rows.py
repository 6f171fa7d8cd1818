"""Where a folder keeps its manifests, and their columns under ours and other toolkits' names."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sorilab.corpora.corpus import ALWAYS_TRAIN, LABEL, SPLIT_NAMES
from sorilab.corpora.writing import SERVED_NAMES, is_own_manifest
from sorilab.runtime.errors import UserError

_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".json", ".jsonl", ".parquet")
_OTHER_NAMES = {
    "path": (
        "audio_filepath",
        "wav",
        "audio_path",
        "audio",
        "filepath",
        "file_path",
        "file_name",
        "filename",
        "file",
    ),
    "speaker": ("speaker_id", "spk_id", "spk", "client_id"),
    "text": ("sentence", "wrd", "words", "transcript", "transcription", "word", "command"),
    "start": ("offset",),
    "end": ("stop",),
    "name": ("utterance_name",),
    **dict.fromkeys(
        (
            "duration",
            "split",
            "take",
            "condition",
            "pair",
            "phones",
            "session",
            "device",
            "labelled",
            "audio_channel",
        ),
        (),
    ),
}
_LABELS = ("speaker", "text")
MOST_TITLE_LINES = 50

Row = dict[str, str]
"""Cells by our names for the columns. The others' names come after `OTHER_COLUMN`."""
OTHER_COLUMN = "+"


def audiofolder_tables(folder: Path) -> list[tuple[Path, str]]:
    """Hugging Face's `metadata` files, at the top or in each split's folder, with their splits."""
    found = [*folder.glob("metadata.*"), *folder.glob("*/metadata.*")]
    found = sorted(found or folder.glob("data/*/metadata.*"))
    tables = [x for x in found if x.suffix in (".csv", ".jsonl") and _names_files(x)]
    tables = tables or [table for table in found if table.suffix == ".parquet"]
    below = ("" if table.parent == folder else table.parent.name.lower() for table in tables)
    splits = [SPLIT_NAMES.get(each, "") for each in below]
    return [(x, split * all(splits)) for x, split in zip(tables, splits, strict=True)]


def own_manifests(folder: Path) -> list[Path]:
    """The one that `sorilab serve` keeps, if the folder has it."""
    return [folder / name for name in SERVED_NAMES if is_own_manifest(folder / name)][:1]


def tables_in(folder: Path) -> list[Path]:
    """At its top."""
    visible = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted(each for each in visible if each.suffix.lower() in _TABLE_ENDINGS)


def _names_files(table: Path) -> bool:
    with table.open("rb") as file:
        return b"file_name" in file.read(10_000).replace(b"\0", b"").lower()


@dataclass
class Table:
    rows: list[tuple[str, Row | str]] = field(default_factory=list)
    """Each one's place, and its cells or what is wrong with it."""
    notes: list[str] = field(default_factory=list)
    counts_samples: bool = False
    """Whether it has SpeechBrain's columns, whose spans are in samples."""
    has_only_a_label: bool = False
    """Whether `label` is read as the speaker with no text beside it, and so may be the text."""

    def take_header(self, header: Sequence[str], place: str) -> dict[str, str]:
        """Our name for each of the columns that have a meaning. The others are noted."""
        known = column_names(header)
        if twice := [name for name in known if header.count(name) > 1]:
            raise UserError(f"{place}: two '{twice[0]}' columns; keep one")
        if unused := [
            name for name in dict.fromkeys(header) if name not in ("", ALWAYS_TRAIN, *known)
        ]:
            self.notes.append(
                f"{place}: kept as attributes, and otherwise not used: {', '.join(unused)}."
            )
        if "label" in known:
            self.has_only_a_label = "text" not in known.values()
            aside = ", and for recognition as the text" * self.has_only_a_label
            self.notes.append(
                f"{place}: except in classification, label is read as the {known['label']}{aside}."
            )
        self.counts_samples |= "wav" in known and "stop" in known
        return known


def column_names(header: Sequence[str]) -> dict[str, str]:
    """From the header's lower-case names to ours. Our own name comes before any other."""
    found, spellings = {}, {each.replace(" ", "_"): each for each in reversed(header)}
    for name, others in _OTHER_NAMES.items():
        # A column called "name" is seldom the utterance's.
        accepted = others if name == "name" else (name, *others)
        if written := next((spellings[x] for x in accepted if x in spellings), None):
            found[written] = name
    # NeMo's label is the speaker, and Hugging Face's the class.
    if "label" in header and (free := [label for label in _LABELS if label not in found.values()]):
        found["label"] = free[0]
    # Without a start, a duration only describes the file; and an end says more.
    if "start" not in found.values() or "end" in found.values():
        found.pop("duration", None)
    return found


def lacking(header: Sequence[str]) -> list[str]:
    """What keeps these cells from being a header."""
    has_path = "path" in column_names(header).values()
    return ["path"] * (not has_path) + ["a second column"] * (len({*header} - {""}) < 2)


def likeliest_header(headers: Sequence[Sequence[str]]) -> int:
    """Its number. A title may have the word "file" in it, so a speaker or a text counts too."""

    def doubts(number: int) -> tuple[bool, bool, int]:
        missing = lacking(headers[number])
        is_unlabelled = set(_LABELS).isdisjoint(column_names(headers[number]).values())
        return bool(missing), is_unlabelled, len(missing)

    return min(range(len(headers)), key=doubts)


def no_header(name: object, missing: Sequence[str]) -> UserError:
    return UserError(
        f"{name}: the header needs a path column, and a speaker, a text or a label beside it; "
        f"it lacks {', '.join(missing)}"
    )


def row_of(cells: Sequence[str], header: Sequence[str], known: dict[str, str]) -> Row:
    named = [*zip(header, cells, strict=False)]
    others = {OTHER_COLUMN + x: y for x, y in named if x and (x not in known or x == LABEL)}
    return {known[name]: cell for name, cell in named if name in known} | others


def seconds(written: str, what: str) -> float:
    """Read a time, with a decimal point or a decimal comma."""
    try:
        value = float(written.replace(",", "."))
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise UserError(f"{what} is '{written}'; write it in seconds, as 1.25")
    return value
