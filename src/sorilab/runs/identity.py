"""When two jobs are the same run: by their settings, and by all else that they are made from."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from sorilab.configuration.shipped import FILE_SETTINGS
from sorilab.configuration.user_code import NO_FILE, code_digest
from sorilab.corpora import Corpus
from sorilab.corpora.files import audio_files
from sorilab.downloads.hub import weights_in
from sorilab.results.run_folder import FOLDS, RunFolder
from sorilab.results.settings import Settings, flat_settings
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.files import file_digest, named_files

# Where results are put and how training is logged do not make a different run. Code is compared
# apart, so that a refusal can name it.
_NO_PART_OF_IDENTITY = ("out", "logger", "code")
_CHANGES = {
    "corpus": "the corpus changed",
    "attributes": "the corpus's other columns changed",
    "code": "your code changed",
    "files": "a file that its settings name changed",
    "model": "the run that it tests was trained again",
}
_READ_FILES = ("model.", "frontend.", "augment.", "data.", "task.", "compensation.", "callbacks.")


def run_settings(config: dict[str, Any]) -> Settings:
    """Every setting as text, with digests of the files and of the user's code that they name."""
    settings = flat_settings(config)
    code = code_digest({key: node for key, node in config.items() if key != "logger"})
    return settings | _file_digests(settings) | ({"code": code} if code else {})


def run_identity(config: dict[str, Any], settings: Settings) -> str:
    """The same for two runs only if their settings, classes and named files are."""
    digests = {key: value for key, value in settings.items() if key.endswith(".content")}
    telling = {
        key: value
        for key, value in (flat_settings(config) | digests).items()
        if key.split(".")[0] not in _NO_PART_OF_IDENTITY
    }
    parts = {key: node for key, node in config.items() if isinstance(node, dict)}
    classes = [(key, part["_target_"]) for key, part in parts.items() if "_target_" in part]
    return fingerprint(sorted(telling.items()), sorted(classes))


def stored_identity(run: RunFolder) -> str:
    """That of a stored run. It is empty for one that failed before it had a config."""
    if "identity" in run.record or not (run.path / "config.yaml").exists():
        return run.record.get("identity", "")
    return run_identity(run.config(), run.record.get("settings", {}))


def _file_digests(settings: Settings) -> Settings:
    """Editing a file that a setting names makes another run, as changing the setting would."""
    digests = {}
    # The members of a fusion have the same keys, after a prefix.
    for key in (each for each in settings if each.endswith(FILE_SETTINGS)):
        if settings[key] != "null" and (path := Path(settings[key]).expanduser()).exists():
            files = (
                [*audio_files(path), *sorted(path.rglob("model.ckpt"))] if path.is_dir() else [path]
            )
            if key.endswith(".checkpoint") and path.is_dir():
                files = [*weights_in(path), *sorted(path.glob("*config.json"))]
            digests[f"{key}.content"] = fingerprint([file_digest(file) for file in files])[:8]
    return digests


# All that a run is made from, besides its settings.
# "Already finished", resuming, the pooling of folds and `compare` all go by this one record.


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
    attributes: str
    """The corpus's other columns."""

    @classmethod
    def of(cls, config: dict[str, Any], settings: Settings, corpus: Corpus, command: str) -> Self:
        """Code that has no file counts as the same only within one `command`."""
        code = settings.get("code", "")
        read = {key: x for key, x in settings.items() if key.startswith(_READ_FILES)}
        files, run = named_files(read), config.get("run")
        places = ("model.ckpt", f"{FOLDS}/*/model.ckpt") if run else ()
        models = [file_digest(x) for place in places for x in sorted(Path(run or "").glob(place))]
        return cls(
            corpus.whole_fingerprint(),
            command if code == NO_FILE else code,
            fingerprint(files) if files else "",
            fingerprint(models) if run else "",
            corpus.attribute_fingerprint(),
        )

    @property
    def digest(self) -> str:
        return fingerprint(asdict(self))

    def changes_since(self, stored: Mapping[str, str]) -> list[str]:
        return [_CHANGES[key] for key, now in asdict(self).items() if stored.get(key, now) != now]
