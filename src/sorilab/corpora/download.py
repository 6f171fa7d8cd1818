"""Fetching a public corpus at a pinned commit, when no `corpus.root` is given."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from sorilab.corpora.archives import unpack
from sorilab.corpora.corpus import Corpus
from sorilab.corpora.inspection import inspect_corpus
from sorilab.downloads.fetching import DOWNLOAD_MARK, download
from sorilab.runtime.cache import cache_root
from sorilab.runtime.errors import UserError


@dataclass(frozen=True)
class Source:
    """A GitHub repository, and what reading it must give.

    The content is checked, not the archive, whose bytes GitHub does not promise to keep.
    """

    name: str
    repository: str
    commit: str
    utterances: int
    fingerprint: str | None = None


def downloaded(source: Source, read: Callable[[str], Corpus]) -> str:
    """The folder that holds the corpus, fetched and checked first if it is not there."""
    folder = cache_root() / "corpora" / source.name
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not folder.exists():
            with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as scratch:
                files = Path(scratch, "unpacked")
                unpack(_fetch(source, Path(scratch), folder), files, "The download")
                inside = list(files.iterdir())
                unpacked = inside[0] if len(inside) == 1 else files
                _check(source, read(str(unpacked)))
                (unpacked / DOWNLOAD_MARK).touch()
                unpacked.rename(folder)
    return str(folder)


def _fetch(source: Source, scratch: Path, folder: Path) -> Path:
    place = f"{source.repository}/archive/{source.commit}.zip"
    try:
        return download("https://github.com", place, scratch / "corpus.zip")
    except OSError as error:
        raise UserError(
            f"Could not download {source.name} ({type(error).__name__}). Get commit "
            f"{source.commit} of https://github.com/{source.repository}, and either put its files "
            f"in {folder} or name their folder with corpus.root."
        ) from None


def _check(source: Source, corpus: Corpus) -> None:
    corpus = inspect_corpus(corpus)
    whole = len(corpus.utterances) == source.utterances and not corpus.problems
    if not whole or source.fingerprint not in (None, corpus.fingerprint()):
        raise UserError(
            f"The download of {source.name} is not the expected content ({len(corpus.utterances)} "
            f"usable utterances of {source.utterances}), so it was discarded. Fetch it yourself, "
            "and name its folder with corpus.root."
        )
