"""`corpus=manifest`: a table of the user's own recordings, ours or another toolkit's."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sorilab.corpora.archives import is_archive
from sorilab.corpora.corpus import (
    ALWAYS_TRAIN,
    NONE_NAMES,
    SPLIT_NAMES,
    Corpus,
    is_marked_to_train,
    is_named_none,
    with_speakers_as_texts,
)
from sorilab.corpora.files import audio_files, required_path
from sorilab.corpora.labels import LABEL_ENDINGS, is_label_file, read_labels
from sorilab.corpora.tables import label_studio
from sorilab.corpora.tables.json_records import (
    is_json,
    lhotse_kind,
    manifests_in,
    read_lhotse,
    read_records,
    table_of,
)
from sorilab.corpora.tables.parquet import is_parquet, parquet_records, shards_in
from sorilab.corpora.tables.rows import (
    OTHER_COLUMN,
    Row,
    Table,
    audiofolder_tables,
    own_manifests,
    seconds,
    tables_in,
)
from sorilab.corpora.tables.sheets import read_delimited, read_workbook
from sorilab.results.spreadsheets import unguarded
from sorilab.runtime.audio.examples import Phone, Utterance
from sorilab.runtime.audio.limits import MOST_SECONDS
from sorilab.runtime.audio.reading import rate_of
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.files import find_file
from sorilab.runtime.text_files import decoded, read_bytes

__all__ = ["SPLIT_NAMES", "read_manifest", "seconds"]
# SpeechBrain's stand-in for the corpus's folder.
_DATA_ROOT = re.compile(r"^(\$data_\w+|\{data_\w+\})[/\\]")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC)!)|Err:5\d\d")


def read_manifest(
    root: str | None = None, encoding: str | None = None, none: Sequence[str] = NONE_NAMES
) -> Corpus:
    """Read a table that has a row for each recording.

    Args:
        root: The table, or a folder of them. Its paths are relative to it.
        encoding: That of its text files; by default it is detected.
        none: The names of folders or texts that are "none of these".

    Returns:
        The corpus.

    Example:
        ```python
        Path("one.csv").write_text("path,speaker,text\\nrecordings/s00/3_1.wav,Ann,three")
        print(sorilab.corpora.read_manifest("one.csv").utterances)
        ```
    """
    path = required_path(root, "the manifest, a table with path, speaker and text columns")
    if path.suffix.lower() in LABEL_ENDINGS and is_label_file(path):
        return read_labels(str(path), encoding=encoding)
    corpus, only_labels = Corpus([]), True
    for manifest, split in _manifests(path, root):
        table, folders = _table(manifest, encoding)
        if not table.rows:
            raise UserError(f"{manifest}: no rows below the header")
        corpus.notes.extend(table.notes)
        only_labels &= table.has_only_a_label
        rows = [row for _, row in table.rows if isinstance(row, dict)]
        given = {key for row in rows for key, cell in row.items() if cell}
        by_folder = manifest.stem == "metadata" and not split and all(map(_split_folder, rows))
        in_samples = table.counts_samples and _counts_samples(rows)
        for place, row in table.rows:
            try:
                if isinstance(row, str):
                    raise UserError(row)
                if "split" not in given:
                    row = row | {"split": _split_folder(row) if by_folder else split}
                # In our own manifests, a cell is empty because it is not known.
                if not (row.get("labelled") or is_named_none(row.get("text", ""), none)):
                    _require_labels(row, given)
                corpus.utterances.append(
                    _utterance(row, folders, place, "split" in given, in_samples)
                )
            except UserError as error:
                corpus.problems.append(f"{place}: {error}")
    if path.is_dir() and not (manifests_in(path) or shards_in(path)):
        corpus.notes.extend(_unlisted(path, corpus))
    if only_labels and manifest.stem == "metadata":
        return with_speakers_as_texts(corpus)
    return replace(corpus, speakers_may_be_words=only_labels)


def _manifests(path: Path, written: object) -> list[tuple[Path, str]]:
    """Each with the split that its name or its folder gives."""
    if not path.is_dir():
        return [(path, "")]
    if own := own_manifests(path):
        return [(own[0], "")]
    if found := manifests_in(path) or audiofolder_tables(path) or shards_in(path):
        return found
    if len(tables := tables_in(path)) != 1:
        kind = "an archive" if is_archive(Path(str(written))) else "a folder"
        raise UserError(
            f"{written} is {kind} with {len(tables) or 'no'} manifests at its top. Name one, or "
            "read it by its names with corpus=folder."
        )
    return [(tables[0], "")]


def _split_folder(row: Row) -> str:
    """The split that a folder along the row's path names, as in Hugging Face's `audiofolder`."""
    folders = re.split(r"[/\\]", row.get("path", "").lower())[:-1]
    is_relative = not Path(row.get("path", "")).is_absolute()
    return next((folder for folder in folders if folder in SPLIT_NAMES and is_relative), "")


def _unlisted(folder: Path, corpus: Corpus) -> list[str]:
    listed = {utterance.path.resolve() for utterance in corpus.utterances}
    left = [x.relative_to(folder) for x in audio_files(folder) if x.resolve() not in listed]
    return [f"Left out {len(left)} recording(s) that are in no row: {some_of(left)}."] * bool(left)


def _table(path: Path, encoding: str | None) -> tuple[Table, list[Path]]:
    """By its content. Also the folders in which to look for its audio, in turn."""
    # Common Voice keeps its audio in clips/.
    folders = [path.parent, path.parent / "clips"]
    if is_parquet(path):
        return table_of(path, parquet_records(path)), folders
    if (content := read_bytes(path)).startswith(b"PK\x03\x04"):
        return read_workbook(path, content), folders
    if not is_json(text := decoded(content, path, encoding)):
        if label_studio.is_exported_table(text):
            return label_studio.read_tasks(path, label_studio.table_records(path, text)), folders
        return read_delimited(path, text), folders
    if label_studio.are_tasks(records := read_records(path, text)):
        return label_studio.read_tasks(path, records), folders
    kind = lhotse_kind(records)
    # NeMo and Lhotse write paths from the folder in which their recipe ran.
    folders += [*path.parents[1:3], Path.cwd()]
    return read_lhotse(path, records, kind) if kind else table_of(path, records), folders


def _counts_samples(rows: Sequence[Row]) -> bool:
    ends = [row["end"] for row in rows if row.get("end")]
    return all(end.isdecimal() for end in ends) and any(int(end) > MOST_SECONDS for end in ends)


def _require_labels(row: Row, given: set[str]) -> None:
    """`given` are the columns that any row fills. A near and far pair teaches without labels."""
    needed = "speaker" if "speaker" in given else "text"
    is_excused = row.get("pair") or is_marked_to_train(row, OTHER_COLUMN + ALWAYS_TRAIN)
    if row.get("path") and needed in given and not (row.get(needed) or is_excused):
        raise UserError(f"the {needed} is empty")


def _utterance(
    row: Row, folders: Sequence[Path], place: str, has_splits: bool, in_samples: bool
) -> Utterance:
    for key, cell in row.items():
        if _SPREADSHEET_ERROR.fullmatch(cell) and not key.startswith(OTHER_COLUMN):
            raise UserError(f"its {key} is {cell}, a spreadsheet's error; mend the formula")
    if row.get("labelled"):
        # Our own manifests put an apostrophe before what a spreadsheet would run.
        row = {key: unguarded(cell) for key, cell in row.items()}
    if (channel := row.get("audio_channel", "")) and not channel.isdecimal():
        raise UserError(f"audio_channel is '{channel}'; write a number from 0")
    if not row.get("path"):
        raise UserError("the path is empty")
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
        attributes={
            key.removeprefix(OTHER_COLUMN): "" if _SPREADSHEET_ERROR.fullmatch(cell) else cell
            for key, cell in row.items()
            if key.startswith(OTHER_COLUMN)
        },
        listed_path=row["path"],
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
