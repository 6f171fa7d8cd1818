"""CSV files in which users' text stays text.

A spreadsheet runs a cell that starts with = + - or @ as a formula, so such text is written after
an apostrophe. So is text that starts with an apostrophe, which makes the change reversible.
"""

from pathlib import Path

import pandas as pd

from sorilab.atomic import write_text

_RISKY_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_NUMERIC_COLUMNS = {"target", "score", "value", "ci_low", "ci_high", "n", "errors", "trials"}
_NUMERIC_COLUMNS |= {"accepted", "llr", "same_session", "same_device"}


def csv_text(table: pd.DataFrame) -> str:
    guarded = table.rename(columns=_guarded)
    for column in guarded.select_dtypes(exclude=["number", "bool"]):
        cells = guarded[column]
        changed = {x: _guarded(x) for x in cells.unique() if _guarded(x) is not x}
        if changed:
            guarded[column] = cells.map(lambda cell, changed=changed: changed.get(cell, cell))
    return guarded.to_csv(index=False, lineterminator="\n")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_text(path, csv_text(table))


def read_csv(path: Path) -> pd.DataFrame:
    """Read one of a run's tables, keeping `007` and `NA` as they were written."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    for column in table:
        if column in _NUMERIC_COLUMNS:
            table[column] = table[column].replace("", "nan").astype(float)
        else:
            table[column] = table[column].str.removeprefix("'")
    return table


def _guarded(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_RISKY_STARTS) else cell
