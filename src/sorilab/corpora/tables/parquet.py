"""Manifests in Parquet, and Hugging Face's data sets, which hold their audio too."""

import hashlib
import json
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sorilab.corpora.corpus import SPLIT_NAMES
from sorilab.corpora.tables.json_records import Records
from sorilab.runtime.audio.reading import AUDIO_ENDINGS
from sorilab.runtime.cache import DiskCache
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import atomic_path

_ROWS_AT_ONCE = 64


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() == ".parquet" and path.is_file()


def shards_in(folder: Path) -> list[tuple[Path, str]]:
    """A data set's files, each with the split that its name or its folder gives."""
    found = [path for x in ("*", "data/*", "data/*/*") for path in folder.glob(f"{x}.parquet")]
    shards = sorted(path for path in found if _split_of(path.relative_to(folder)))
    return [(path, _split_of(path.relative_to(folder))) for path in shards]


def parquet_records(path: Path) -> Records:
    """Classes get their names, and audio within the file is copied into the cache."""
    if find_spec("pyarrow") is None:
        raise UserError(f"{path}: Parquet needs its extra: pip install '.[parquet]'.")
    import pyarrow.parquet

    records: Records = []
    try:
        file = pyarrow.parquet.ParquetFile(path)
        described = json.loads((file.schema_arrow.metadata or {}).get(b"huggingface", "{}"))
        features = described.get("info", {}).get("features", {})
        classes = {key: x["names"] for key, x in features.items() if "names" in x}
        for batch in file.iter_batches(_ROWS_AT_ONCE):
            for row in batch.to_pylist():
                number = len(records) + 1
                fields = _fields(row, classes, f"{path.stem}/{number}")
                records.append((f"{path.name} row {number}", fields))
    except (pyarrow.ArrowException, ValueError) as error:
        raise UserError(f"{path}: not a readable Parquet file ({error}); copy it again") from None
    return records


def _fields(row: dict[str, Any], classes: dict[str, list[str]], name: str) -> dict[str, Any]:
    # A class of -1 means that the row has none.
    row |= {key: dict(enumerate(names)).get(row.get(key, -1)) for key, names in classes.items()}
    for key, audio in row.items():
        if isinstance(audio, dict) and audio.keys() == {"bytes", "path"}:
            others = {x: value for x, value in row.items() if x not in (key, "path")}
            if not audio["bytes"]:
                return others | {"path": audio["path"]}
            stored = _stored(audio["bytes"], Path(audio["path"] or "").suffix.lower())
            return others | {"path": str(stored), "utterance_name": name}
    return row


def _stored(content: bytes, ending: str) -> Path:
    name = hashlib.sha256(content).hexdigest()[:24] + ending * (ending in AUDIO_ENDINGS)
    if not (path := DiskCache("parquet").folder / name).exists():
        with atomic_path(path, durable=False) as scratch:
            scratch.write_bytes(content)
    return path


def _split_of(path: Path) -> str:
    words = re.split(r"[\W_]", path.as_posix().lower())
    return next((SPLIT_NAMES[word] for word in words if word in SPLIT_NAMES), "")
