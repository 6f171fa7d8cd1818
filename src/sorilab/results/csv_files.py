"""CSV files in which users' text stays text."""

from pathlib import Path

import pandas as pd

from sorilab.results.spreadsheets import guarded, unguarded
from sorilab.runtime.files import write_text

_NUMERIC_COLUMNS = {
    *("score", "value", "ci_low", "ci_high", "n", "errors", "trials", "accepted", "llr"),
    *("same_session", "same_device", "seconds", "hop", "threshold", "snr", "start", "end"),
    *("x", "y"),
}
_WHOLE_COLUMNS = ("target", "seed", "fold")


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


def read_csv(path: Path, numbers: bool = True) -> pd.DataFrame:
    """Read one of a run's tables, keeping `007` and `NA` as they were written."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    for column in table:
        if numbers and column in _WHOLE_COLUMNS:
            table[column] = pd.to_numeric(table[column])
        elif numbers and (column in _NUMERIC_COLUMNS or column.startswith("score_")):
            table[column] = table[column].replace("", "nan").astype(float)
        else:
            table[column] = table[column].str.removeprefix("'")
    return table.rename(columns=unguarded)


def with_snr(table: pd.DataFrame) -> pd.DataFrame:
    """With a column `snr`, in decibels, if a condition's name states one. It is NaN in the rest."""
    stated = table["condition"].str.extract(r"(?:^|_)snr(-?\d+(?:\.\d+)?)$")[0].astype(float)
    return table.assign(snr=stated) if stated.notna().any() else table
