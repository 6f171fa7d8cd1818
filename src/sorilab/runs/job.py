"""One job from config to finished folder. torch is imported late, so that mistakes show at once."""

import importlib.metadata
import io
import logging
import platform
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import yaml
from filelock import FileLock, Timeout
from pydantic import NonNegativeInt, PositiveInt

from sorilab.atomic import write_text
from sorilab.cache import fingerprint
from sorilab.corpora import Corpus
from sorilab.corpora.files import audio_files
from sorilab.corpora.inspection import file_digest, usable_corpus
from sorilab.errors import UserError
from sorilab.results.run_folder import RunFolder
from sorilab.results.settings import flat_settings
from sorilab.runs.building import build, checked
from sorilab.terminal import log

_PACKAGES = ("sorilab", "torch", "torchaudio", "lightning", "numpy", "numba")
_OWN_FILES = ("results.csv", "scores.csv", "model.ckpt", "config.yaml", "metrics.csv", "split.csv")
_FILE_SETTINGS = ("frontend.config", "model.lexicon", "model.teacher", "data.noise")


class Job:
    def __init__(self, config: dict[str, Any], overrides: Sequence[str]) -> None:
        self.config, self.overrides = config, list(overrides)
        self.settings = flat_settings(config)
        self.settings |= _file_digests(self.settings)
        # Where results are put and how training is logged do not make a different run.
        self.identity = fingerprint(
            sorted(x for x in self.settings.items() if x[0].split(".")[0] not in ("out", "logger")),
            {key: node.get("_target_") for key, node in config.items() if isinstance(node, dict)},
        )

    def run(self, path: Path) -> RunFolder:
        """Do the work, unless `path` already holds this very run."""
        config, folder = self.config, RunFolder(path)
        self._refuse_overwriting(folder)
        checked("seed", config["seed"], NonNegativeInt)
        checked("split", config["split"], Literal["test", "val"])
        with _captured_log() as messages:
            # Files are quick to check; a corpus that must first be made waits for the other checks.
            corpus = (
                read_corpus(config) if config["corpus"].get("root") or folder.finished else None
            )
            if corpus and folder.finished:
                return _unchanged(folder, corpus)
            from sorilab.runs.evaluation import Evaluation
            from sorilab.runs.training import Training

            work = Evaluation(config) if config.get("run") else Training(config)
            corpus = corpus or read_corpus(config)
            work.prepare(corpus)
            with self._writing(path, corpus.fingerprint(), messages) as folder:
                folder.update(skipped=work.experiment.skipped)
                if root := config["corpus"].get("root"):
                    # So that `evaluate` finds the corpus from any working folder.
                    folder.update(corpus_path=str(Path(root).absolute()))
                work.run(folder)
        return folder

    def record_failure(self, path: Path, error: BaseException) -> None:
        """Leave the cause in the folder, unless that would spoil a run that is there."""
        folder = RunFolder(path)
        if not folder.finished:
            status = "failed" if isinstance(error, Exception) else "interrupted"
            expected = isinstance(error, UserError | OSError)
            cause = str(error) if expected else "".join(traceback.format_exception_only(error))
            folder.update(**self._opening() | {"status": status, "cause": cause.strip()})

    def _opening(self) -> dict[str, Any]:
        return {
            "status": "unfinished",
            "identity": self.identity,
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": {"python": platform.python_version()}
            | {name: importlib.metadata.version(name) for name in _PACKAGES},
            "seed": self.config["seed"],
            "overrides": self.overrides,
            "settings": self.settings,
        }

    def _refuse_overwriting(self, folder: RunFolder) -> None:
        if folder.finished and folder.record["identity"] != self.identity:
            stored, asked = folder.record["settings"], self.settings
            changed = [key for key in asked if key != "out" and stored.get(key) != asked[key]]
            raise UserError(
                f"{folder.path} holds a finished run with other settings "
                f"({', '.join(changed[:4])}). Choose another out=, or delete that folder."
            )
        if folder.path.is_file():
            raise UserError(f"out={folder.path} is a file; name a folder.")
        foreign = not folder.record and any((folder.path / name).exists() for name in _OWN_FILES)
        if foreign or folder.record.get("status") == "unreadable":
            raise UserError(
                f"{folder.path} holds files that a run would replace; choose another out=."
            )

    @contextmanager
    def _writing(self, path: Path, corpus: str, messages: io.StringIO) -> Iterator[RunFolder]:
        path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path / ".lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise UserError(f"Another run is writing to {path}; choose another out=.") from None
        try:
            folder = RunFolder(path)
            self._refuse_overwriting(folder)
            before = folder.record.get("identity"), folder.record.get("corpus_fingerprint")
            if before != (self.identity, corpus):
                for stale in (path / "resume").glob("*"):
                    stale.unlink()
            for stale in [*path.glob(".*.part"), *(path / name for name in _OWN_FILES)]:
                stale.unlink(missing_ok=True)
            folder.record = {}
            folder.update(**self._opening(), corpus_fingerprint=corpus)
            try:
                write_text(
                    path / "config.yaml",
                    yaml.safe_dump(self.config, sort_keys=False, allow_unicode=True),
                )
                yield folder
                write_text(path / "run.log", messages.getvalue())
                folder.update(status="finished")
            except BaseException as error:
                self._abandon(path, error, messages)
                raise
        finally:
            lock.release()

    def _abandon(self, path: Path, error: BaseException, messages: io.StringIO) -> None:
        (path / "results.csv").unlink(missing_ok=True)
        try:
            self.record_failure(path, error)
            write_text(path / "run.log", messages.getvalue() + traceback.format_exc())
        except OSError:
            log.debug("The disk is full; the record still says unfinished.")


def read_corpus(config: dict[str, Any]) -> Corpus:
    audio = config["audio"]
    raw_rate = checked("audio.raw_rate", audio["raw_rate"], PositiveInt | None)
    skip_bad = checked("audio.skip_bad", audio["skip_bad"], bool)
    return usable_corpus(build("corpus", config["corpus"], Corpus), raw_rate, skip_bad)


def _file_digests(settings: dict[str, str]) -> dict[str, str]:
    """Editing a file that a setting names makes another run, as changing the setting would."""
    digests = {}
    for key in _FILE_SETTINGS:
        if settings.get(key, "null") != "null" and (path := Path(settings[key])).exists():
            files = (
                [*audio_files(path), *sorted(path.rglob("model.ckpt"))] if path.is_dir() else [path]
            )
            digests[f"{key}.content"] = fingerprint([file_digest(each) for each in files])[:8]
    return digests


def _unchanged(folder: RunFolder, corpus: Corpus) -> RunFolder:
    if folder.record["corpus_fingerprint"] != corpus.fingerprint():
        raise UserError(
            f"{folder.path} holds a finished run from before the corpus changed. "
            "Choose another out=, or delete that folder."
        )
    log.info("%s is already finished.", folder.path)
    return folder


@contextmanager
def _captured_log() -> Iterator[io.StringIO]:
    handler = logging.StreamHandler(io.StringIO())
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)
    try:
        yield handler.stream
    finally:
        log.removeHandler(handler)
