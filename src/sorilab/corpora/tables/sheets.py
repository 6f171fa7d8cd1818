"""Manifests in rows and columns: delimited text, and XLSX workbooks."""

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from sorilab.corpora.corpus import ALWAYS_TRAIN
from sorilab.corpora.tables.rows import (
    MOST_TITLE_LINES,
    OTHER_COLUMN,
    Row,
    Table,
    column_names,
    lacking,
    likeliest_header,
    no_header,
    row_of,
)
from sorilab.runtime.errors import UserError
from sorilab.runtime.text_files import MOST_BYTES, read_text

_MOST_LINES_OF_A_ROW = 100
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')
_MOST_COLUMNS = 200


def read_delimited(path: Path, text: str) -> Table:
    lines, table = text.split("\n"), Table()
    number, delimiter, header = _find_header(path, lines)
    known = table.take_header(header, f"{path.name} line {number}")
    used = [index for index, name in enumerate(header) if name in known]
    while number < len(lines):
        place = f"{path.name} line {number + 1}"
        cells, length = _record(lines, number, delimiter, len(header), used)
        number += length
        if cells is None:
            table.rows.append((place, "a cell runs over several lines; close its quotation mark"))
        elif any(cells[len(header) :]):
            cure = f"quote any cell that holds '{delimiter}'"
            table.rows.append((place, f"more cells than the header; {cure}"))
        # Joined files repeat their header.
        elif any(cells) and [*map(_column_name, cells)] != header:
            table.rows.append((place, row_of(cells, header, known)))
    return table


def read_cells(path: Path, like_paths: tuple[str, ...] = ()) -> tuple[list[str], list[Row]]:
    """Any delimited file's header, in lower case, and its rows under those names."""
    lines = read_text(path).split("\n")
    start, delimiter, header = _find_header(path, lines, like_paths)
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise UserError(f"{path}: two '{twice[0]}' columns; keep one")
    following = (f"{line}\n" for line in lines[start:])
    rows = csv.reader(following, delimiter=delimiter, skipinitialspace=True)
    try:
        filled = [cells for row in rows if any(cells := [cell.strip() for cell in row])]
    except csv.Error:
        raise UserError(f"{path}: a quotation mark is never closed") from None
    filled = [cells for cells in filled if [*map(_column_name, cells)] != header]
    if any(any(cells[len(header) :]) for cells in filled):
        raise UserError(f"{path}: a row has more cells than the header")
    return header, [dict(zip(header, cells, strict=False)) for cells in filled]


def read_columns(path: Path) -> Any:
    """Any delimited file, as a pandas table of text whose header is in lower case."""
    import pandas as pd

    header, rows = read_cells(path, ("utterance",))
    if not rows:
        raise UserError(f"{path}: no rows below the header")
    paths = {x: ours for x, ours in column_names(header).items() if ours == "path"}
    table = pd.DataFrame(rows, dtype=str).reindex(columns=[*filter(None, header)])
    return table.fillna("").rename(columns=paths)


def _record(
    lines: list[str], first: int, delimiter: str, width: int, used: list[int]
) -> tuple[list[str] | None, int]:
    """A row's cells, and how many lines it takes. An open quotation mark spoils only its line."""
    line = lines[first]
    plain = [cell.strip() for cell in line.split(delimiter)]
    if '"' not in line:
        return plain, 1
    following = (f"{each}\n" for each in lines[first : first + _MOST_LINES_OF_A_ROW])
    reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return None, 1
    # A note may run over lines, unless those look like rows of their own.
    swallows = any(
        "\n" in cell and (index in used or cell.partition("\n")[2].count(delimiter) >= width - 1)
        for index, cell in enumerate(cells)
    )
    if delimiter == "\t" and (swallows or (reader.line_num == 1 and len(plain) <= width)):
        # Most writers of tab-separated files quote nothing.
        return [x[1].replace('""', '"') if (x := _QUOTED.fullmatch(y)) else y for y in plain], 1
    return (None, 1) if swallows else ([cell.strip() for cell in cells], reader.line_num)


def _column_name(cell: str) -> str:
    name = cell.strip().lower()
    return ALWAYS_TRAIN if name.replace(" ", "_") == ALWAYS_TRAIN else name


def _find_header(
    path: Path, lines: list[str], like_paths: tuple[str, ...] = ()
) -> tuple[int, str, list[str]]:
    """Its line's number, its delimiter, and its cells. Columns `like_paths` serve as the path."""
    tried, headers = [], []
    for number, line in enumerate(lines[:MOST_TITLE_LINES], start=1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True))
            tried.append((number, delimiter))
            headers.append([_column_name(cell) for cell in cells])
    judged = [["path" if x in like_paths else x for x in header] for header in headers]
    if missing := lacking(judged[best := likeliest_header(judged)]):
        raise no_header(path, missing)
    return *tried[best], headers[best]


class _Unusable(str):
    """An empty cell that must not pass for one."""

    cause: str

    @classmethod
    def as_it(cls, cause: str) -> Self:
        cell = cls()
        cell.cause = cause
        return cell


def read_workbook(path: Path, content: bytes) -> Table:
    """Every sheet that has a header. A formula gives the value that was last saved for it.

    Cells that are merged down a column all have the first one's value.
    """
    table, missing = Table(), lacking([])
    try:
        for title, rows in _sheets(path, content):
            top = [*itertools.islice(rows, MOST_TITLE_LINES)]
            headers = [[*map(_column_name, cells)] for _, cells in top] or [[]]
            header = headers[best := likeliest_header(headers)]
            missing = min(missing, lacking(header), key=len)
            if lacking(header):
                table.notes.append(
                    f"{path.name}: the sheet '{title}' has no header, and is left out."
                )
                continue
            known = table.take_header(header, f"{path.name} {title} row {top[best][0]}")
            table.rows += [
                (f"{path.name} {title} row {line}", _row(own, header, known))
                for line, own in itertools.chain(top[best + 1 :], rows)
                if any(own) and [*map(_column_name, own)] != header
            ]
    # openpyxl has no exception of its own for a damaged file, and XML errors are SyntaxErrors.
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError, OSError, SyntaxError) as error:
        raise UserError(f"{path}: not a readable XLSX workbook ({error}); save it as CSV") from None
    if missing:
        raise no_header(path, missing)
    return table


def _row(cells: list[str], header: list[str], known: dict[str, str]) -> Row | str:
    row = row_of(cells, header, known)
    needed = {key: cell for key, cell in row.items() if not key.startswith(OTHER_COLUMN)}
    causes = (f"its {key} {x.cause}" for key, x in needed.items() if isinstance(x, _Unusable))
    return next(causes, {key: "" if isinstance(x, _Unusable) else x for key, x in row.items()})


def _sheets(path: Path, content: bytes) -> Iterator[tuple[str, Iterator[tuple[int, list[str]]]]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(each.file_size for each in archive.infolist()) > MOST_BYTES:
            raise UserError(f"{path}: unpacks past the limit of {MOST_BYTES // 10**6} MB")
    with warnings.catch_warnings(action="ignore"):
        shown, written = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=saved_values)
            for saved_values in (True, False)
        )
    for sheets in zip(shown.worksheets, written.worksheets, strict=True):
        yield sheets[0].title, _unmerged(enumerate(_rows(*sheets), start=1), _merges(sheets[0]))


def _rows(shown: Any, written: Any) -> Iterator[list[str]]:
    unsaved = _Unusable.as_it("is a formula with no saved value; open the workbook and save it")
    for sheet in (shown, written):
        # Some programs state too small a size, and the rows beyond it would be lost.
        sheet.reset_dimensions()
    for values, formulas in zip(shown.iter_rows(), written.iter_rows(), strict=True):
        yield [
            unsaved if y.data_type == "f" and x.value is None and x.data_type != "str" else _text(x)
            for x, y in zip(values[:_MOST_COLUMNS], formulas, strict=False)
        ]


def _merges(sheet: Any) -> list[tuple[int, int, int, int]]:
    """Left, top, right and bottom, from 1. openpyxl lists them only if it loads every cell."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:
        ranges = re.findall(rb"<(?:\w+:)?mergeCell\s+ref=[\"'](\w+\d:\w+\d)", source.read())
    return [range_boundaries(each.decode()) for each in ranges]


def _unmerged(
    rows: Iterator[tuple[int, list[str]]], merges: list[tuple[int, int, int, int]]
) -> Iterator[tuple[int, list[str]]]:
    covered = _Unusable.as_it("is merged with the cell to its left; give it one of its own")
    starting, current = defaultdict(list), {}
    for merge in merges:
        starting[merge[1]].append(merge)
    for number, cells in rows:
        cells += [""] * (_MOST_COLUMNS - len(cells))
        for left, _, right, bottom in starting[number]:
            for column in range(left - 1, min(right, _MOST_COLUMNS)):
                current[column] = bottom, covered if column >= left else cells[column]
        current = {column: x for column, x in current.items() if x[0] >= number}
        yield number, [current[n][1] if n in current else x for n, x in enumerate(cells)]


def _text(cell: Any) -> str:
    """As the cell is shown: 7 in the format 000 is speaker 007."""
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        padded = set(cell.number_format or "") == {"0"}
        return str(int(value)).zfill(len(cell.number_format) if padded else 0)
    return "" if value is None else str(value).strip()
