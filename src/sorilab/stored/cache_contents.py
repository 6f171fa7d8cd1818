"""Which files in the cache are sorilab's own. `SORILAB_CACHE` may name a folder that holds more."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sorilab.downloads.fetching import DOWNLOAD_MARK
from sorilab.downloads.weights import CAMPPLUS
from sorilab.runtime.cache import cache_root

OLD_COPIES = "copies"
"""Where earlier releases kept runs' quick copies, which hold voices."""
_KEY, _SCRATCH = "[0-9a-f]{24}", r"\.lock|\.[0-9a-f]{32}\.part"
MADE = {
    "archives": rf"{_KEY}/.+|\.\w{{8}}/files/.+|{_SCRATCH}",
    OLD_COPIES: rf"{_KEY}/({_KEY}\.(onnx|onnx\.json|refused)|{_SCRATCH})",
    "decoded": f"[0-9a-f]{{64}}|{_SCRATCH}",
    "facts": f"{_KEY}|{_SCRATCH}",
    "features": rf"{_KEY}/({_KEY}(\.pack|\.index)?|{_SCRATCH})",
    "graphs": f"{_KEY}|{_SCRATCH}",
    "kernels": r"kernels_[0-9a-f]+/[^/]+\.nb[ci]",
    "loggers": _SCRATCH,
    "parquet": rf"{_KEY}(\.\w+)?|{_SCRATCH}",
    "rooms": f"{_KEY}|{_SCRATCH}",
    "speech": f"{_KEY}/({_KEY}|{_SCRATCH})",
    "synthetic": rf"{_KEY}(\.wav)?|{_SCRATCH}",
}
"""For each folder, the paths within it that sorilab writes."""
DOWNLOADED = "corpora", "weights"
_WEIGHTS = rf"{_KEY}\.json|{re.escape(CAMPPLUS.name)}|{_SCRATCH}"


def own_files(name: str) -> Iterator[Path]:
    """Of one of those folders."""
    folder = cache_root() / name
    if name == "corpora":
        marks = folder.glob(f"*/{DOWNLOAD_MARK}")
        return (path for mark in marks for path in mark.parent.rglob("*") if path.is_file())
    own = re.compile(MADE.get(name, _WEIGHTS), re.DOTALL).fullmatch
    return (x for x in folder.rglob("*") if own(x.relative_to(folder).as_posix()) and x.is_file())


def clear(name: str) -> None:
    """Delete a folder's own files, and the folders which that leaves empty."""
    files, root = [*own_files(name)], cache_root()
    for file in files:
        file.unlink(missing_ok=True)
    for top in {root.joinpath(*file.relative_to(root).parts[:2]) for file in files}:
        for folder in [*sorted(top.rglob("*"), reverse=True), top, top.parent]:
            with suppress(OSError):
                folder.rmdir()
