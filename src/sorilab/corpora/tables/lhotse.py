"""Lhotse's manifests: cuts, or recordings beside their supervisions."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sorilab.corpora.corpus import SPLIT_NAMES
from sorilab.corpora.tables.json_records import Records, read_records
from sorilab.corpora.tables.rows import Row, Table
from sorilab.errors import UserError, some_of
from sorilab.text_files import read_text

_SIGNS = {
    "cuts": ("supervisions", "tracks"),
    "supervisions": ("recording_id",),
    "recordings": ("sources",),
}
_USED = {"id", "recording_id", "start", "duration", "channel", "speaker", "text"}
_CUSTOM = ("split", "take", "condition", "pair", "session", "device")
_SAME_SECONDS = 1e-3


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
        table.notes.append(f"{path.name}: these fields are not used: {', '.join(sorted(unused))}.")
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
    unused.update(supervision.keys() - _USED - {"custom"}, custom.keys() - set(_CUSTOM))
    row = {key: str(custom[key]) for key in _CUSTOM if key in custom}
    row |= {key: str(supervision.get(key) or "") for key in ("speaker", "text")}
    start, seconds = max(offset + float(supervision["start"]), 0), float(supervision["duration"])
    if start or seconds < float(recording["duration"]) - _SAME_SECONDS:
        row |= {"start": f"{start:.6f}", "duration": f"{seconds:.6f}"}
    if len(channels) < len(source["channels"]):
        row["audio_channel"] = str(source["channels"].index(channels[0]))
    return row | {"path": source["source"], "name": str(supervision["id"])}
