"""Label Studio's exports: JSON, JSON-MIN and CSV, of whole clips or of regions."""

import csv
import io
import json
import re
from collections import defaultdict
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from sorilab.corpora.corpus import LABEL
from sorilab.corpora.tables.json_records import Records, table_of
from sorilab.corpora.tables.rows import Table, column_names
from sorilab.runtime.errors import UserError

Fields = dict[str, Any]

_SIGNS = {"annotation_id", "annotator"}
_BOOKKEEPING = {*_SIGNS, "id", "lead_time", "created_at", "updated_at", "agreement"}
_UPLOADED = re.compile(r"/data/upload/\d+/(?:[0-9a-f]{8}-)?(.+)|/data/local-files/\?d=(.+)")
_VALUES = ("labels", "choices", "text", "rating", "number")


def is_exported_table(text: str) -> bool:
    return {cell.strip('"') for cell in re.split("[,\t]", text.partition("\n")[0])} >= _SIGNS


def are_tasks(records: Records) -> bool:
    tasks = (x.keys() for _, x in records if isinstance(x, dict))
    return any(keys >= _SIGNS or keys >= {"annotations", "data"} for keys in tasks)


def table_records(path: Path, text: str) -> Records:
    """Its CSV is its JSON-MIN, with JSON in any cell that has several values."""
    delimiter = "\t" if "\t" in text.partition("\n")[0] else ","
    # One cell holds all of a recording's regions.
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    rows = csv.DictReader(io.StringIO(text), delimiter=delimiter)
    return [
        (f"{path.name} row {number}", {key: _parsed(cell) for key, cell in row.items() if key})
        for number, row in enumerate(rows, start=1)
    ]


def read_tasks(path: Path, tasks: Records) -> Table:
    """A row for each region, or for a task that has none. Of its annotations, the last counts."""
    latest: dict[object, tuple[str, list[Fields]]] = {}
    problems: Records = []
    repeated = False
    for place, task in tasks:
        try:
            if isinstance(task, str):
                raise UserError(task)
            key = task.get("id") or place
            repeated |= key in latest or len(task.get("annotations", ())) > 1
            latest[key] = place, _of_task(task) if "annotations" in task else _of_short_task(task)
        except UserError as error:
            problems.append((place, str(error)))
        except (KeyError, TypeError, AttributeError) as error:
            problems.append((place, f"not as Label Studio writes it ({error!r})"))
    rows = [(place, _as_row(x, path.parent)) for place, own in latest.values() for x in own]
    table = table_of(path, [*rows, *problems])
    table.notes.insert(0, f"{path.name} is read as an export of Label Studio.")
    if repeated:
        table.notes.append("Where a task has several annotations, the last is taken.")
    if idle := sum(not own for _, own in latest.values()):
        table.notes.append(f"Left out {idle} task(s) with no annotation.")
    return table


def _of_task(task: Fields) -> list[Fields]:
    done = [each for each in task["annotations"] if not each.get("was_cancelled")]
    whole: Fields = {}
    regions: dict[str, Fields] = defaultdict(dict)
    for result in done[-1]["result"] if done else ():
        if (value := result.get("value")) is not None:
            own = regions[result["id"]] if "start" in value else whole
            own |= _span(value) | {result["from_name"]: _value(value)}
    found = [*regions.values()] or [{}] * bool(whole)
    return [task["data"] | whole | region for region in found]


def _of_short_task(task: Fields) -> list[Fields]:
    """What was written on each region, such as its text, is a list in the regions' order."""
    if not task.get("annotation_id"):
        return []
    fields = {key: x for key, x in task.items() if key not in _BOOKKEEPING}
    spanned = [key for key, x in fields.items() if isinstance(x, list) and x and _span(x[0])]
    regions: dict[tuple[Any, ...], Fields] = defaultdict(dict)
    for key in spanned:
        for value in fields.pop(key):
            regions[*_span(value).values()] |= _span(value) | {key: _value(value)}
    rows = [*regions.values()] or [{}]
    for key, value in fields.items():
        values = value if isinstance(value, list) and regions else [value] * len(rows)
        if len(values) != len(rows):
            raise UserError(f"{key} is on only some regions; export as JSON, which says on which")
        for row, own in zip(rows, values, strict=True):
            row[key] = _value(own)
    return rows


def _span(value: Any) -> Fields:
    is_region = isinstance(value, dict) and "start" in value
    return {"start": value["start"], "end": value["end"]} if is_region else {}


def _value(value: Any) -> Any:
    """Several labels or choices are joined."""
    if isinstance(value, dict):
        value = next((value[key] for key in _VALUES if key in value), None)
    return " ".join(map(str, value)) if isinstance(value, list) else value


def _as_row(fields: Fields, folder: Path) -> Fields:
    """An uploaded file is looked for beside the export, under either of its names."""
    fields = {key.lower(): value for key, value in fields.items()}
    if "labels" in fields and LABEL not in fields:
        # Its templates call the same control by either name.
        fields[LABEL] = fields.pop("labels")
    for key, ours in column_names([*fields]).items():
        if ours == "path" and (found := _UPLOADED.search(written := str(fields[key]))):
            stored, first = unquote(written.rpartition("/")[2]), unquote(found[1] or found[2])
            names = (name for name in (stored, first) if (folder / name).is_file())
            fields[key] = next(names, Path(first).name)
    return fields


def _parsed(cell: str | None) -> Any:
    if cell and cell.startswith(("[", '{"')):
        try:
            return json.loads(cell, parse_int=str, parse_float=str)
        except (ValueError, RecursionError):
            return cell
    return cell
