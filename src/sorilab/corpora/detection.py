"""Telling which reader a path needs."""

import os
from collections.abc import Sequence
from pathlib import Path

from sorilab import corpora
from sorilab.corpora.archives import is_archive, unpacked
from sorilab.corpora.corpus import NONE_NAMES, Corpus
from sorilab.corpora.labels import has_labels, is_label_file
from sorilab.corpora.tables.parquet import shards_in
from sorilab.corpora.tables.rows import audiofolder_tables, own_manifests
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import find_file

# A path that gives each layout away.
_SIGNS = {
    "asc": ("dataset/*/*_NO_*",),
    "fsdd": ("recordings/[0-9]_*_*",),
    "an4": ("etc/an4.dic",),
    "speech_commands": ("testing_list.txt",),
    "librispeech": tuple("*/" * depth + "*.trans.txt" for depth in range(4)),
    "manifest": ("*supervisions*.json*", "*cuts*.jsonl*"),
    "kaldi": ("wav.scp", "*/wav.scp"),
    "audiomnist": ("data/*/[0-9]_*_*",),
}


def read_any(
    written: str | os.PathLike[str],
    pattern: str | None = None,
    encoding: str | None = None,
    none: Sequence[str] = NONE_NAMES,
) -> tuple[str, Corpus]:
    """The `corpus=` choice that fits a folder or manifest, and what it reads."""
    path = find_file(Path.cwd(), os.fspath(written))
    if not path.exists():
        raise UserError(f"{written} does not exist.")
    kind = kind_of(path)
    kind = "folder" if pattern and (kind != "labels" or "{text" in pattern) else kind
    settings: dict[str, dict[str, object]] = {
        "folder": {"pattern": pattern, "none": none},
        "speech_commands": {"none": none},
        "labels": {"pattern": pattern, "encoding": encoding},
        "manifest": {"encoding": encoding, "none": none},
        "kaldi": {"encoding": encoding},
    }
    return kind, getattr(corpora, f"read_{kind}")(str(path), **settings.get(kind, {}))


def kind_of(path: Path) -> str:
    if packed := is_archive(path):
        path = unpacked(path)
    if path.is_file():
        return "labels" if is_label_file(path) else "manifest"
    if own_manifests(path) or shards_in(path):
        return "manifest"
    if (path / "_background_noise_").is_dir() and any(path.glob("*/*_nohash_*")):
        return "speech_commands"
    for kind, signs in _SIGNS.items():
        if any(any(path.glob(sign)) for sign in signs):
            return kind
    # In a folder, a user can name the manifest. In an archive they cannot.
    if audiofolder_tables(path) or (packed and _has_one_manifest(path)):
        return "manifest"
    return "labels" if has_labels(path) else "folder"


def _has_one_manifest(folder: Path) -> bool:
    try:
        return bool(corpora.read_manifest(str(folder)).utterances)
    except UserError:
        return False
