"""`corpus=manifest`: a table of the user's own recordings, ours or another toolkit's."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path

from sorilab.corpora.corpus import SPLIT_NAMES, Corpus, Phone, Utterance
from sorilab.corpora.files import find_file, required_path
from sorilab.corpora.tables.delimited import read_delimited
from sorilab.corpora.tables.json_records import is_json, read_records, table_of
from sorilab.corpora.tables.lhotse import lhotse_kind, manifests_in, read_lhotse
from sorilab.corpora.tables.rows import Row, Table
from sorilab.corpora.tables.workbook import read_workbook
from sorilab.errors import UserError
from sorilab.sound.limits import MOST_SECONDS
from sorilab.sound.reading import rate_of
from sorilab.spreadsheets import unguarded
from sorilab.text_files import decoded, read_bytes

__all__ = ["SPLIT_NAMES", "read_manifest", "seconds"]
# SpeechBrain's stand-in for the corpus's folder.
_DATA_ROOT = re.compile(r"^(\$data_\w+|\{data_\w+\})[/\\]")


def read_manifest(root: str | None = None, encoding: str | None = None) -> Corpus:
    """Read the manifest at `root`, or a folder of Lhotse's. Paths are relative to the manifest."""
    path = required_path(root, "the manifest, a table with path, speaker and text columns")
    corpus = Corpus([])
    for manifest, split in (path.is_dir() and manifests_in(path)) or [(path, "")]:
        table, folders = _table(manifest, encoding)
        if not table.rows:
            raise UserError(f"{manifest}: no rows below the header")
        corpus.notes.extend(table.notes)
        rows = [row for _, row in table.rows if isinstance(row, dict)]
        has_splits = any(row.get("split") for row in rows)
        in_samples = table.counts_samples and _counts_samples(rows)
        for place, row in table.rows:
            try:
                if isinstance(row, str):
                    raise UserError(row)
                row = row if has_splits else row | {"split": split}
                corpus.utterances.append(_utterance(row, folders, place, has_splits, in_samples))
            except UserError as error:
                corpus.problems.append(f"{place}: {error}")
    return corpus


def seconds(written: str, what: str) -> float:
    """Read a time, with a decimal point or a decimal comma."""
    try:
        value = float(written.replace(",", "."))
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise UserError(f"{what} is '{written}'; write it in seconds, as 1.25")
    return value


def _table(path: Path, encoding: str | None) -> tuple[Table, list[Path]]:
    """By its content. Also the folders in which to look for its audio, in turn."""
    content = read_bytes(path)
    # Common Voice keeps its audio in clips/.
    folders = [path.parent, path.parent / "clips"]
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(path, content), folders
    if not is_json(text := decoded(content, path, encoding)):
        return read_delimited(path, text), folders
    records = read_records(path, text)
    kind = lhotse_kind(records)
    # NeMo and Lhotse write paths from the folder in which their recipe ran.
    folders += [*path.parents[1:3], Path.cwd()]
    return read_lhotse(path, records, kind) if kind else table_of(path, records), folders


def _counts_samples(rows: Sequence[Row]) -> bool:
    ends = [row["end"] for row in rows if row.get("end")]
    return all(each.isdecimal() for each in ends) and any(int(x) > MOST_SECONDS for x in ends)


def _utterance(
    row: Row, folders: Sequence[Path], place: str, has_splits: bool, in_samples: bool
) -> Utterance:
    if row.get("labelled"):
        # Our own manifests put an apostrophe before what a spreadsheet would run.
        row = {key: unguarded(cell) for key, cell in row.items()}
    if (channel := row.get("audio_channel", "")) and not channel.isdecimal():
        raise UserError(f"audio_channel is '{channel}'; write a number from 0")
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
    if row.get("duration"):
        end = round(start + seconds(row["duration"], "duration"), 9)
    if end is not None and end <= start:
        raise UserError(f"end ({end:g}) is not after start ({start:g})")
    path = _audio_path(_DATA_ROOT.sub("", row["path"]), folders)
    if in_samples:
        rate = rate_of(path)
        start, end = start / rate, end and end / rate
    return Utterance(
        path=path,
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
        name=row.get("name", ""),
        channel=int(channel) if channel else None,
        model_labelled=row.get("labelled", "").lower() == "model",
    )


def _audio_path(written: str, folders: Sequence[Path]) -> Path:
    if re.match(r"\w\w+://", written):
        raise UserError(f"'{written}' is a URL; only local files are read")
    found = (find_file(folder, written) for folder in folders)
    # Not Path.exists, which raises on a name that is too long.
    return next(filter(os.path.exists, found), None) or find_file(folders[0], written)


def _phone(written: str) -> Phone:
    parts = re.fullmatch(r"(.+):([^:]+):([^:]+)", written)
    if not parts:
        raise UserError(f"the phone '{written}' is not label:start:end")
    return Phone(parts[1], seconds(parts[2], "a phone's start"), seconds(parts[3], "a phone's end"))
