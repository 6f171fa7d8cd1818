"""All that a run is made from, besides its settings.

"Already finished", resuming, the pooling of folds and `compare` all go by this one record.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from sorilab.cache import fingerprint
from sorilab.corpora import Corpus
from sorilab.corpora.digests import file_digest, named_files
from sorilab.results.run_folder import FOLDS
from sorilab.results.settings import Settings
from sorilab.user_code import whole_code_digest

_CHANGES = {
    "corpus": "the corpus changed",
    "code": "your code changed",
    "files": "a file that its settings name changed",
    "model": "the run that it tests was trained again",
}
_READ_FILES = ("model.", "frontend.", "augment.", "data.", "task.", "compensation.", "callbacks.")


@dataclass(frozen=True)
class Provenance:
    """Each is a digest, or empty if the run has no such part."""

    corpus: str
    code: str
    """The user's own."""
    files: str
    """Weights, lexicons and the like."""
    model: str
    """Of an evaluation: the stored model."""

    @classmethod
    def of(cls, config: dict[str, Any], settings: Settings, corpus: Corpus) -> Self:
        read = {key: x for key, x in settings.items() if key.startswith(_READ_FILES)}
        files, run = named_files(read), config.get("run")
        places = ("model.ckpt", f"{FOLDS}/*/model.ckpt") if run else ()
        models = [file_digest(x) for each in places for x in sorted(Path(run or "").glob(each))]
        return cls(
            corpus.whole_fingerprint(),
            whole_code_digest({key: node for key, node in config.items() if key != "logger"}),
            fingerprint(files) if files else "",
            fingerprint(models) if run else "",
        )

    @property
    def digest(self) -> str:
        return fingerprint(asdict(self))

    def changes_since(self, stored: Mapping[str, str]) -> list[str]:
        return [_CHANGES[key] for key, now in asdict(self).items() if stored.get(key, now) != now]
