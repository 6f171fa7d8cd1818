"""Writing a manifest that `corpus=manifest` reads back as the same utterances."""

import codecs
import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path

from sorilab.results.spreadsheets import guarded
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import write_text

_FIRST_COLUMNS = ("path", "speaker", "text", "labelled")
SERVED_NAMES = ("manifest.csv", "sorilab-manifest.csv")
"""What `sorilab serve` calls its manifest; the second, if the user has the first."""
_WITH_ONE_LABEL = ("path", "label", "labelled")
_AS_THEY_ARE = ("speaker", "text", "split", "take", "condition", "pair", "session", "device")


def write_manifest(path: Path, utterances: Sequence[Utterance], one_label: bool = False) -> None:
    """Paths are relative to it. `labelled` is `model` or `given`.

    With `one_label`, the speakers go under `label`, as they may be words.
    """
    rows = [_row(utterance, path.absolute().parent) for utterance in utterances]
    if one_label:
        rows = [x | {"label": x["speaker"] or x["text"], "speaker": "", "text": ""} for x in rows]
    used = dict.fromkeys(key for row in rows for key, cell in row.items() if cell)
    columns = list(dict.fromkeys([*(_WITH_ONE_LABEL if one_label else _FIRST_COLUMNS), *used]))
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(guarded, columns))
    for row in rows:
        writer.writerow(guarded(row.get(column, "")) for column in columns)
    write_text(path, text.getvalue())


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
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(200).removeprefix(codecs.BOM_UTF8).startswith(",".join(columns).encode())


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
