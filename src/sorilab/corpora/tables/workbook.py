"""XLSX workbooks."""

import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sorilab.corpora.tables.rows import MOST_TITLE_LINES, Table, lacking, no_header, row_of
from sorilab.errors import UserError
from sorilab.text_files import MOST_BYTES

_MOST_COLUMNS = 200


def read_workbook(path: Path, content: bytes) -> Table:
    """Every sheet that has a header. A formula gives the value that was last saved for it."""
    table, missing = Table(), lacking([])
    try:
        for title, rows in _sheets(path, content):
            for number, cells in itertools.islice(rows, MOST_TITLE_LINES):
                if not lacking(header := [cell.lower() for cell in cells]):
                    known = table.take_header(header, f"{path.name} {title} row {number}")
                    table.rows += [
                        (f"{path.name} {title} row {line}", row_of(own, header, known))
                        for line, own in rows
                        if any(own) and [cell.lower() for cell in own] != header
                    ]
                    missing = []
                    break
                missing = min(missing, lacking(header), key=len)
            else:
                table.notes.append(
                    f"{path.name}: the sheet '{title}' has no header, and is left out."
                )
    # openpyxl has no exception of its own for a damaged file, and XML errors are SyntaxErrors.
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError, OSError, SyntaxError) as error:
        raise UserError(f"{path}: not a readable XLSX workbook ({error}); save it as CSV") from None
    if missing:
        raise no_header(path, missing)
    return table


def _sheets(path: Path, content: bytes) -> Iterator[tuple[str, Iterator[tuple[int, list[str]]]]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(each.file_size for each in archive.infolist()) > MOST_BYTES:
            raise UserError(f"{path}: unpacks past the limit of {MOST_BYTES // 10**6} MB")
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        # Some programs state too small a size, and the rows beyond it would be lost.
        sheet.reset_dimensions()
        rows = ([*map(_text, row[:_MOST_COLUMNS])] for row in sheet.iter_rows())
        yield sheet.title, enumerate(rows, start=1)


def _text(cell: Any) -> str:
    """As the cell is shown: 7 in the format 000 is speaker 007."""
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        padded = set(cell.number_format or "") == {"0"}
        return str(int(value)).zfill(len(cell.number_format) if padded else 0)
    return "" if value is None else str(value).strip()
