"""Manifests in JSON: an object on each line, a list, and SpeechBrain's and Lhotse's forms."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sorilab.corpora.corpus import SPLIT_NAMES
from sorilab.corpora.tables.rows import OTHER_COLUMN, Row, Table, lacking, no_header, row_of
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.text_files import read_text

Records = list[tuple[str, dict[str, Any] | str]]
"""Each one's place, and its fields or what is wrong with it."""
_SIGNS = {
    "cuts": ("supervisions", "tracks"),
    "supervisions": ("recording_id",),
    "recordings": ("sources",),
}
_USED = {"id", "recording_id", "start", "duration", "channel", "speaker", "text"}
_CUSTOM = ("split", "take", "condition", "pair", "session", "device")
_SAME_SECONDS = 1e-3


def is_json(text: str) -> bool:
    start = "".join(text[:1000].split())
    return start.startswith(('{"', "[{", "[]", "{}"))


def read_records(path: Path, text: str) -> Records:
    """Numbers stay as they were written, so that the speaker 1.10 is not 1.1."""
    try:
        whole = _parsed(text)
    except ValueError as error:
        if text.lstrip().startswith("[") or (
            text.split(maxsplit=1)[0] == "{" and "}" not in text.lstrip().partition("\n")[0]
        ):
            raise UserError(f"{path}: not valid JSON ({error})") from None
        lines = [(n, line) for n, line in enumerate(text.split("\n"), start=1) if line.strip()]
        return [(f"{path.name} line {n}", _line(line)) for n, line in lines]
    if isinstance(whole, list):
        entries = dict(enumerate(whole, start=1))
    else:
        entries = whole if all(isinstance(x, dict) for x in whole.values()) else {1: whole}
    return [(f"{path.name} entry {key}", _object(each)) for key, each in entries.items()]


def table_of(path: Path, records: Records) -> Table:
    table = Table()
    flat = [(place, x if isinstance(x, str) else _flat(x)) for place, x in records]
    header = list(dict.fromkeys(key for _, x in flat if isinstance(x, dict) for key in x))
    if header and (missing := lacking(header)):
        raise no_header(path, missing)
    known = table.take_header(header, path.name)
    for place, fields in flat:
        if isinstance(fields, str):
            table.rows.append((place, fields))
        elif nested := [key for key in known if isinstance(fields.get(key), dict | list)]:
            table.rows.append((place, f"{nested[0]} should be text or a number"))
        else:
            cells = [_cell(fields.get(key)) for key in header]
            table.rows.append((place, row_of(cells, header, known)))
    return table


def _cell(value: Any) -> str:
    return "" if value is None or isinstance(value, dict | list) else str(value).strip()


def _parsed(text: str) -> Any:
    try:
        return json.loads(text, parse_int=str, parse_float=str)
    except RecursionError:
        raise ValueError("nested too deeply") from None


def _line(line: str) -> dict[str, Any] | str:
    try:
        return _object(_parsed(line))
    except ValueError:
        return "not valid JSON; write one object on each line"


def _object(value: Any) -> dict[str, Any] | str:
    return value if isinstance(value, dict) else "not a JSON object"


def _flat(fields: dict[str, Any]) -> dict[str, Any]:
    """SpeechBrain writes a span as `wav: {file, start, stop}`."""
    fields = {key.strip().lower(): value for key, value in fields.items()}
    if isinstance(span := fields.get("wav"), dict) and "file" in span:
        return fields | {"wav": span["file"]} | {x: span[x] for x in span.keys() - {"file"}}
    return fields


def lhotse_kind(records: Records) -> str | None:
    first = next((each for _, each in records if isinstance(each, dict)), {})
    found = (kind for kind, signs in _SIGNS.items() if any(key in first for key in signs))
    kind = next(found, None)
    return (
        None
        if (kind == "supervisions" and not {"id", "start", "duration"} <= first.keys())
        or "path" in first
        else kind
    )


def manifests_in(folder: Path) -> list[tuple[Path, str]]:
    """The supervisions in a folder, or else its cuts; each with the split that its name gives."""
    paths = sorted(folder.glob("*supervisions*.json*")) or sorted(folder.glob("*cuts*.json*"))
    splits = [
        next(
            (SPLIT_NAMES[x] for x in re.split(r"[\W_]", path.name.lower()) if x in SPLIT_NAMES), ""
        )
        for path in paths
    ]
    return list(zip(paths, splits, strict=True))


def read_lhotse(path: Path, records: Records, kind: str) -> Table:
    table, recordings = Table(), {}
    if kind != "cuts":
        other = "recordings" if kind == "supervisions" else "supervisions"
        partner = path.with_name(path.name.replace(kind, other))
        if partner == path or not partner.exists():
            raise UserError(
                f"{path} holds Lhotse's {kind}, and needs its {other} beside it, under the same "
                f"name with '{other}' for '{kind}'."
            )
        both = {kind: records, other: read_records(partner, read_text(partner))}
        records = both["supervisions"]
        table.rows += [(place, x) for place, x in both["recordings"] if isinstance(x, str)]
        recordings = {x.get("id"): x for _, x in both["recordings"] if isinstance(x, dict)}
        used = {x.get("recording_id") for _, x in records if isinstance(x, dict)}
        if idle := [name for name in recordings if name not in used]:
            table.notes.append(
                f"Left out {len(idle)} recording(s) with no supervision: {some_of(idle)}."
            )
    unused: set[str] = set()
    for place, record in records:
        try:
            if isinstance(record, str):
                raise UserError(record)
            rows = (
                list(_of_cut(record, unused))
                if kind == "cuts"
                else [_row(record, recordings.get(record["recording_id"]), 0, unused)]
            )
            table.rows += [(place, row) for row in rows]
        except UserError as error:
            table.rows.append((place, str(error)))
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            table.rows.append((place, f"not as Lhotse writes it ({error!r})"))
    if unused:
        table.notes.append(
            f"{path.name}: kept as attributes, and otherwise not used: {', '.join(sorted(unused))}."
        )
    return table


def _of_cut(cut: dict[str, Any], unused: set[str]) -> Iterator[Row]:
    if "recording" not in cut:
        raise UserError("a mixed or padded cut, or one without audio; use Lhotse's save_audios")
    if not cut["supervisions"]:
        raise UserError("the cut has no supervision, and so no speaker")
    for each in cut["supervisions"]:
        start, end = float(each["start"]), float(each["start"]) + float(each["duration"])
        if start < -_SAME_SECONDS or end > float(cut["duration"]) + _SAME_SECONDS:
            raise UserError("a supervision reaches outside its cut; use trim_to_supervisions")
        yield _row(
            each | {"channel": cut["channel"]}, cut["recording"], float(cut["start"]), unused
        )


def _row(
    supervision: dict[str, Any], recording: dict[str, Any] | None, offset: float, unused: set[str]
) -> Row:
    if recording is None:
        raise UserError(f"the recording '{supervision['recording_id']}' is not listed")
    if recording.get("transforms"):
        raise UserError("the recording is resampled or perturbed as it is read; use save_audios")
    channel = supervision.get("channel", "0")
    channels = channel if isinstance(channel, list) else [channel]
    source = next((x for x in recording["sources"] if set(channels) <= set(x["channels"])), None)
    if source is None or 1 < len(channels) < len(source["channels"]):
        raise UserError("its channels are not one channel of a file, or all of one file's")
    if source["type"] != "file":
        raise UserError(f"its audio is a {source['type']}; only local files are read")
    custom = supervision.get("custom") or {}
    others = {key: x for key, x in (supervision | custom).items() if key not in (*_USED, *_CUSTOM)}
    others.pop("custom", None)
    unused.update(others)
    row = {key: str(custom[key]) for key in _CUSTOM if key in custom}
    row |= {OTHER_COLUMN + key.lower(): _cell(value) for key, value in others.items()}
    row |= {key: str(supervision.get(key) or "") for key in ("speaker", "text")}
    start, seconds = max(offset + float(supervision["start"]), 0), float(supervision["duration"])
    if start or seconds < float(recording["duration"]) - _SAME_SECONDS:
        row |= {"start": f"{start:.6f}", "duration": f"{seconds:.6f}"}
    if len(channels) < len(source["channels"]):
        row["audio_channel"] = str(source["channels"].index(channels[0]))
    return row | {"path": source["source"], "name": str(supervision["id"])}
