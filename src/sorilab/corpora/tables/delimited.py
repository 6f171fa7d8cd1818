"""Tables of text, with commas, semicolons, tabs or bars between the cells."""

import csv
import re
from pathlib import Path

from sorilab.corpora.tables.rows import MOST_TITLE_LINES, Table, lacking, no_header, row_of

_MOST_LINES_OF_A_ROW = 100
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')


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
        elif any(cells) and [cell.lower() for cell in cells] != header:
            table.rows.append((place, row_of(cells, header, known)))
    return table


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


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    missing = lacking([])
    for number, line in enumerate(lines[:MOST_TITLE_LINES], start=1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True))
            header = [cell.strip().lower() for cell in cells]
            if not lacking(header):
                return number, delimiter, header
            missing = min(missing, lacking(header), key=len)
    raise no_header(path, missing)
