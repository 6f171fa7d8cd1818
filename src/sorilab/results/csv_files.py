"""CSV files in which users' text stays text."""

from pathlib import Path

import pandas as pd

from sorilab.results.spreadsheets import guarded
from sorilab.runtime.files import write_text

_NUMERIC_COLUMNS = {"target", "score", "value", "ci_low", "ci_high", "n", "errors", "trials"}
_NUMERIC_COLUMNS |= {
    "accepted",
    "llr",
    "same_session",
    "same_device",
    "seconds",
    "hop",
    "threshold",
}


def csv_text(table: pd.DataFrame) -> str:
    safe = table.rename(columns=guarded)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        cells = safe[column]
        changed = {x: guarded(x) for x in cells.unique() if guarded(x) is not x}
        if changed:
            safe[column] = cells.map(lambda cell, changed=changed: changed.get(cell, cell))
    return safe.to_csv(index=False, lineterminator="\n")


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
