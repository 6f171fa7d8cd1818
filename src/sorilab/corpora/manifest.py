"""`corpus=manifest`: a CSV table of the user's own recordings."""

import csv
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path

from sorilab.corpora.corpus import Corpus, Phone, Utterance
from sorilab.corpora.files import find_file, required_path
from sorilab.errors import UserError
from sorilab.text_files import read_text

_REQUIRED = ("path", "speaker", "text")
_COLUMNS = (
    *_REQUIRED,
    "split",
    "start",
    "end",
    "take",
    "condition",
    "pair",
    "phones",
    "session",
    "device",
)
_SPLIT_SPELLINGS = {
    "train": ("train", "training"),
    "val": ("val", "valid", "validation", "dev"),
    "enrol": ("enrol", "enroll", "enrolment", "enrollment"),
    "test": ("test", "testing", "eval"),
}
SPLIT_NAMES = {word: split for split, words in _SPLIT_SPELLINGS.items() for word in words}
_MOST_TITLE_LINES = 50


def read_manifest(root: str | None = None, encoding: str | None = None) -> Corpus:
    """Read the manifest at `root`. Its paths are relative to its own folder."""
    path = required_path(root, "the manifest, a CSV file with path, speaker and text columns")
    rows = list(_rows(path, read_text(path, encoding)))
    if not rows:
        raise UserError(f"{path}: no rows below the header")
    has_splits = any(isinstance(row, dict) and row.get("split") for _, row in rows)
    utterances, problems = [], []
    for line, row in rows:
        place = f"{path.name} line {line}"
        try:
            if isinstance(row, str):
                raise UserError(row)
            utterances.append(_utterance(row, path.parent, place, has_splits))
        except UserError as error:
            problems.append(f"{place}: {error}")
    return Corpus(utterances, problems)


def seconds(written: str, what: str) -> float:
    """Read a time, with a decimal point or a decimal comma."""
    try:
        value = float(written.replace(",", "."))
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise UserError(f"{what} is '{written}'; write it in seconds, as 1.25")
    return value


def _rows(path: Path, text: str) -> Iterator[tuple[int, dict[str, str] | str]]:
    """Yield each row's line number and its cells by column, or what is wrong with it."""
    lines = text.split("\n")
    skipped, delimiter, header = _find_header(path, lines)
    body = io.StringIO("\n".join(lines[skipped:]))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    line = skipped + 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            row = dict(zip(header, cells, strict=False))
            if any(cells[len(header) :]):
                yield line, f"more cells than the header; quote any cell that holds '{delimiter}'"
            elif any("\n" in row.get(name, "") for name in _COLUMNS):
                yield line, "a cell runs over several lines; close its quotation mark"
            # Joined files repeat their header.
            elif any(cells) and [cell.lower() for cell in cells] != header:
                yield line, row
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise UserError(f"{path} line {line}: {error}; is a quotation mark left open?") from None


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    nearest: list[str] = []
    for number, line in enumerate(lines[:_MOST_TITLE_LINES], start=1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True))
            header = [cell.strip().lower() for cell in cells]
            found = [name for name in _REQUIRED if name in header]
            if len(found) == len(_REQUIRED):
                if twice := [name for name in _COLUMNS if header.count(name) > 1]:
                    raise UserError(f"{path} line {number}: two '{twice[0]}' columns; keep one")
                return number, delimiter, header
            nearest = max(nearest, found, key=len)
    missing = ", ".join(name for name in _REQUIRED if name not in nearest)
    raise UserError(f"{path}: the header needs path, speaker and text columns; it lacks {missing}")


def _utterance(row: dict[str, str], folder: Path, place: str, has_splits: bool) -> Utterance:
    if not row.get("path"):
        raise UserError("the path is empty")
    # Near and far pairs can teach a student without being labelled.
    if not row.get("speaker") and not row.get("pair"):
        raise UserError("the speaker is empty")
    split = row.get("split", "")
    if has_splits and split.lower() not in SPLIT_NAMES:
        raise UserError(f"the split is '{split}'; write train, val, enrol or test")
    start = seconds(row["start"], "start") if row.get("start") else 0.0
    end = seconds(row["end"], "end") if row.get("end") else None
    if end is not None and end <= start:
        raise UserError(f"end ({end:g}) is not after start ({start:g})")
    return Utterance(
        path=find_file(folder, row["path"]),
        speaker=row.get("speaker", ""),
        text=row.get("text", ""),
        split=SPLIT_NAMES.get(split.lower(), ""),
        take=row.get("take", ""),
        condition=row.get("condition", ""),
        start=start,
        end=end,
        phones=tuple(_phone(item) for item in row.get("phones", "").split()),
        pair=row.get("pair", ""),
        place=place,
        session=row.get("session", ""),
        device=row.get("device", ""),
    )


def _phone(written: str) -> Phone:
    parts = re.fullmatch(r"(.+):([^:]+):([^:]+)", written)
    if not parts:
        raise UserError(f"the phone '{written}' is not label:start:end")
    return Phone(parts[1], seconds(parts[2], "a phone's start"), seconds(parts[3], "a phone's end"))
