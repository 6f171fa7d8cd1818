"""Writing a manifest that `corpus=manifest` reads back as the same utterances."""

import csv
import io
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from sorilab.corpora.corpus import Corpus
from sorilab.results.spreadsheets import guarded
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import write_text

_FIRST_COLUMNS = ("path", "speaker", "text", "labelled")
SERVED_NAMES = ("manifest.csv", "sorilab-manifest.csv")
"""What `sorilab serve` calls its manifest; the second, if the user has the first."""
_WITH_ONE_LABEL = ("path", "label", "labelled")
_AS_THEY_ARE = ("speaker", "text", "split", "take", "condition", "pair", "session", "device")


def as_written(corpus: Corpus) -> list[Utterance]:
    """All of an inspected corpus, with numbers that were parted into digits joined again."""
    utterances = [*corpus.utterances, *corpus.none]
    if corpus.run_together:
        return [replace(each, text=each.text.replace(" ", "")) for each in utterances]
    return utterances


def write_manifest(path: Path, utterances: Sequence[Utterance], one_label: bool = False) -> None:
    """Paths are relative to it. `labelled` is `model` or `given`.

    With `one_label`, the speakers go under `label`, as they may be words.
    """
    rows = [_row(utterance, path.absolute().parent) for utterance in utterances]
    if one_label:
        rows = [x | {"label": x["speaker"] or x["text"], "speaker": "", "text": ""} for x in rows]
    write_text(path, manifest_text(rows))


def manifest_text(rows: Sequence[Mapping[str, str]], kept: Sequence[str] = ()) -> str:
    """The columns that any row fills, and those to be `kept` though they are empty."""
    used = dict.fromkeys(key for row in rows for key, cell in row.items() if cell)
    has_one_label = "label" in used and not used.keys() & {"speaker", "text"}
    # An empty column of labels would change what the others are read as.
    others = [
        key for key in [*kept, *used] if key in used or key not in ("speaker", "text", "label")
    ]
    columns = list(
        dict.fromkeys([*(_WITH_ONE_LABEL if has_one_label else _FIRST_COLUMNS), *others])
    )
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(guarded, columns))
    writer.writerows([guarded(row.get(column, "")) for column in columns] for row in rows)
    return text.getvalue()


def refuse_replacing(path: Path, first_columns: Sequence[str] = _FIRST_COLUMNS) -> None:
    """Only a table that sorilab wrote, by its header, may be written over."""
    is_ours = (
        is_own_manifest(path) if first_columns == _FIRST_COLUMNS else _begins(path, first_columns)
    )
    if path.exists() and not is_ours:
        raise UserError(f"{path} is already there, and is not sorilab's; name another file.")


def is_own_manifest(path: Path) -> bool:
    return _begins(path, _FIRST_COLUMNS) or _begins(path, _WITH_ONE_LABEL)


def _begins(path: Path, columns: Sequence[str]) -> bool:
    """With any delimiter, quotation marks and encoding, as a spreadsheet may have saved it."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        names = re.findall(rb"\w+", file.read(400).replace(b"\0", b"").partition(b"\n")[0].lower())
    return names[: len(columns)] == [column.encode() for column in columns]


def _row(utterance: Utterance, folder: Path) -> dict[str, str]:
    end = utterance.end
    if end is not None and utterance.audio.seconds:
        # Kaldi's segments may overshoot their file, and a manifest's may not.
        end = min(end, utterance.start + utterance.audio.seconds + 0.01)
    phones = (f"{each.label}:{each.start:g}:{each.end:g}" for each in utterance.phones)
    own = {
        "path": Path(os.path.relpath(utterance.path.resolve(), folder.resolve())).as_posix(),
        "labelled": "model" if utterance.model_labelled else "given",
        **{key: getattr(utterance, key) for key in _AS_THEY_ARE},
        "start": f"{utterance.start:.9g}" if utterance.start or end else "",
        "end": "" if end is None else f"{end:.9g}",
        "audio_channel": "" if utterance.channel is None else str(utterance.channel),
        "phones": " ".join(phones),
    }
    return own | {key: value for key, value in utterance.attributes.items() if key not in own}
