"""Knowing files by their content."""

import hashlib
import mmap
import os
import re
from collections.abc import Mapping
from pathlib import Path

# An ONNX tensor that is kept apart has the key "location", and then a length and a file's name.
_EXTERNAL_DATA = re.compile(rb"\x0a\x08location\x12([\x01-\x7f]|[\x80-\xff]\x01)")


def file_digest(path: Path) -> str | None:
    """A hash of the file's bytes. Times and sizes are not trusted to show a change."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def external_data_digests(model: Path) -> list[str | None]:
    """Of the files in which an ONNX model keeps its weights, if it does."""
    if model.suffix.lower() != ".onnx" or not model.stat().st_size:
        return []
    with model.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as graph:
        spans = [(x.end(), x.end() + x[1][0]) for x in _EXTERNAL_DATA.finditer(graph)]
        names = {graph[start:end] for start, end in spans}
    return [file_digest(model.parent / os.fsdecode(each)) for each in sorted(names)]


def named_files(settings: Mapping[str, object]) -> dict[str, list[str | None]]:
    """The digests of each file that a setting's value happens to name."""
    paths = {k: os.path.expanduser(x) for k, x in settings.items() if isinstance(x, str | Path)}  # noqa: PTH111
    return {
        key: [file_digest(Path(path)), *external_data_digests(Path(path))]
        for key, path in paths.items()
        # A bare word, such as `mean`, is a choice even if a file has that name.
        if re.search(r"[./\\]", path) and os.path.isfile(path)  # noqa: PTH113
    }
