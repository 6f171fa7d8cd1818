"""Where a folder keeps its manifests."""

from pathlib import Path

from sorilab.corpora.corpus import SPLIT_NAMES
from sorilab.errors import UserError

_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".json", ".jsonl")


def audiofolder_tables(folder: Path) -> list[tuple[Path, str]]:
    """Hugging Face's `metadata` files, at the top or in each split's folder, with their splits."""
    found = [*folder.glob("metadata.*"), *folder.glob("*/metadata.*")]
    found = sorted(found or folder.glob("data/*/metadata.*"))
    if tables := [x for x in found if x.suffix in (".csv", ".jsonl") and _names_files(x)]:
        below = ("" if x.parent == folder else x.parent.name.lower() for x in tables)
        splits = [SPLIT_NAMES.get(each, "") for each in below]
        return [(x, split * all(splits)) for x, split in zip(tables, splits, strict=True)]
    if parquet := [each for each in found if each.suffix == ".parquet"]:
        raise UserError(f"{parquet[0]}: Parquet is not read; save it as metadata.csv.")
    return []


def tables_in(folder: Path) -> list[Path]:
    """At its top."""
    visible = (each for each in folder.iterdir() if not each.name.startswith("."))
    return sorted(each for each in visible if each.suffix.lower() in _TABLE_ENDINGS)


def _names_files(table: Path) -> bool:
    with table.open("rb") as file:
        return b"file_name" in file.read(10_000).replace(b"\0", b"").lower()
