"""JSON: an object on each line, a list of objects, or SpeechBrain's object of objects."""

import json
from pathlib import Path
from typing import Any

from sorilab.corpora.tables.rows import Table, lacking, no_header
from sorilab.errors import UserError

Records = list[tuple[str, dict[str, Any] | str]]
"""Each one's place, and its fields or what is wrong with it."""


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
            given = {ours: fields.get(key) for key, ours in known.items()}
            row = {key: "" if x is None else str(x).strip() for key, x in given.items()}
            table.rows.append((place, row))
    return table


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
