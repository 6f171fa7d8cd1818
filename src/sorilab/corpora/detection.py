"""Telling which reader a path needs."""

import os
from pathlib import Path

from sorilab import corpora
from sorilab.corpora.corpus import Corpus
from sorilab.corpora.files import find_file
from sorilab.errors import UserError

# A path that gives each layout away.
_SIGNS = {
    "asc": ("dataset/*/*_NO_*",),
    "fsdd": ("recordings/[0-9]_*_*",),
    "an4": ("etc/an4.dic",),
    "speech_commands": ("testing_list.txt", "_background_noise_"),
    "manifest": ("*supervisions*.json*", "*cuts*.jsonl*"),
    "kaldi": ("wav.scp", "*/wav.scp"),
    "audiomnist": ("data/*/[0-9]_*_*",),
}


def read_any(
    written: str | os.PathLike[str], pattern: str | None = None, encoding: str | None = None
) -> tuple[str, Corpus]:
    """The `corpus=` choice that fits a folder or manifest, and what it reads."""
    path = find_file(Path.cwd(), os.fspath(written))
    if not path.exists():
        raise UserError(f"{written} does not exist.")
    kind = "folder" if pattern else kind_of(path)
    settings: dict[str, dict[str, str | None]] = {
        "folder": {"pattern": pattern},
        "manifest": {"encoding": encoding},
        "kaldi": {"encoding": encoding},
    }
    return kind, getattr(corpora, f"read_{kind}")(str(path), **settings.get(kind, {}))


def kind_of(path: Path) -> str:
    if path.is_file():
        return "manifest"
    fitting = (kind for kind, signs in _SIGNS.items() if any(any(path.glob(x)) for x in signs))
    return next(fitting, "folder")
