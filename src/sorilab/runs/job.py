"""One job and its folder: the lock, the record, and what a failure leaves behind."""

import functools
import importlib.metadata
import io
import logging
import platform
import shutil
import time
import traceback
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from sorilab.configuration.user_code import NO_FILE, forget_edited
from sorilab.corpora import Corpus
from sorilab.results.run_folder import RunFolder
from sorilab.results.settings import Settings, flat_settings
from sorilab.runs.config import RunConfig
from sorilab.runs.identity import Provenance, run_identity, run_settings, stored_identity
from sorilab.runtime.errors import UserError
from sorilab.runtime.failures import explanation
from sorilab.runtime.files import find_file, write_text
from sorilab.runtime.terminal import log
from sorilab.stored.trust import note_trained_here

_PACKAGES = ("sorilab", "torch", "torchaudio", "lightning", "numpy", "numba")
_OWN_FILES = (
    *("results.csv", "scores.csv", "model.ckpt", "config.yaml", "metrics.csv", "split.csv"),
    *("attributes.csv", "embeddings.csv"),
)
_CURE = "Choose another out=, or delete that folder."


class FinishedMeanwhile(Exception):
    """Another process has finished this very run, while this one prepared it."""


@dataclass(frozen=True)
class Job:
    config: RunConfig
    overrides: Sequence[str]
    path: Path
    messages: io.StringIO = field(default_factory=io.StringIO, compare=False)
    """What will become `run.log`."""
    trust_code: bool = False
    """Whether the run that it evaluates may import from the working folder."""
    command: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Shared by the jobs of one command, such as a sweep's."""
    started: float = field(default_factory=time.monotonic, compare=False)

    @functools.cached_property
    def settings(self) -> Settings:
        forget_edited(self.config.plain)
        return run_settings(self.config.plain)

    @functools.cached_property
    def identity(self) -> str:
        return run_identity(self.config.plain, self.settings)

    def provenance(self, corpus: Corpus) -> Provenance:
        """As it was when first asked for, before the user's code had run."""
        if "_provenance" not in vars(self):
            vars(self)["_provenance"] = Provenance.of(
                self.config.plain, self.settings, corpus, self.command
            )
        return vars(self)["_provenance"]

    def resume_folder(self, corpus: Corpus) -> Path:
        """Named so that only the same job, made from the same things, finds what is saved there."""
        return self.path / "resume" / f"{self.identity[:8]}-{self.provenance(corpus).digest[:12]}"


def refuse_overwriting(job: Job) -> None:
    folder = RunFolder(job.path)
    if folder.finished and stored_identity(folder) != job.identity:
        stored, asked = flat_settings(folder.config()) | folder.record["settings"], job.settings
        changed = [key for key in asked if key != "out" and stored.get(key) != asked[key]]
        raise UserError(
            f"{job.path} holds a finished run with other settings ({', '.join(changed[:4])}). "
            + _CURE
        )
    if job.path.is_file():
        raise UserError(f"out={job.path} is a file; name a folder.")
    foreign = not folder.record and any((job.path / name).exists() for name in _OWN_FILES)
    if foreign or folder.record.get("status") == "unreadable":
        raise UserError(f"{job.path} holds files that a run would replace; choose another out=.")


def refuse_outdated(job: Job, folder: RunFolder, corpus: Corpus) -> None:
    """Refuse a finished run of these very settings if anything that it used has changed."""
    if "provenance" not in folder.record:
        cause = "that did not record all it was made from"
    elif not (changes := job.provenance(corpus).changes_since(folder.record["provenance"])):
        return
    elif job.settings.get("code") == NO_FILE:
        cause = "which may be of other code: yours has no file to tell by"
    else:
        cause = f"from before {changes[0]}"
    raise UserError(f"{job.path} holds a finished run {cause}. {_CURE}")


@contextmanager
def writing(job: Job, corpus: Corpus, skipped: Sequence[str]) -> Iterator[RunFolder]:
    """Hold the job's folder. It is marked finished if the block ends without an exception."""
    with _locked(job.path):
        refuse_overwriting(job)
        if (folder := RunFolder(job.path)).finished:
            raise FinishedMeanwhile
        _clear(job.path, job.resume_folder(corpus))
        folder.record = {}
        folder.update(**opening(job), corpus_fingerprint=corpus.fingerprint(), skipped=skipped)
        folder.update(provenance=asdict(job.provenance(corpus)))
        note_trained_here(folder, job.config.plain)
        folder.update(session_fingerprint=corpus.session_fingerprint() or "")
        try:
            if root := job.config.corpus.get("root"):
                # So that `evaluate` finds the corpus from any working folder.
                folder.update(corpus_path=str(find_file(Path.cwd(), str(root))))
            config = yaml.safe_dump(job.config.plain, sort_keys=False, allow_unicode=True)
            write_text(job.path / "config.yaml", config)
            yield folder
            shutil.rmtree(job.path / "resume", ignore_errors=True)
            write_text(job.path / "run.log", job.messages.getvalue())
            folder.update(status="finished", seconds=round(time.monotonic() - job.started, 2))
        except BaseException as error:
            _abandon(job, error)
            raise


def record_failure(job: Job, error: BaseException) -> None:
    """Leave the cause in the folder, unless a run there is finished or is being written."""
    with suppress(UserError), _locked(job.path):
        _record_failure(job, error)


def _record_failure(job: Job, error: BaseException) -> None:
    folder = RunFolder(job.path)
    if not folder.finished:
        status, cause = "interrupted", ""
        if isinstance(error, Exception):
            status = "failed"
            cause = explanation(error) or "".join(traceback.format_exception_only(error))
        folder.update(**opening(job) | {"status": status, "cause": cause.strip()})


@contextmanager
def captured_log(job: Job) -> Iterator[None]:
    handler = logging.StreamHandler(job.messages)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def versions() -> dict[str, str]:
    packages = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {"python": platform.python_version()} | packages


def opening(job: Job) -> dict[str, Any]:
    return {
        "status": "unfinished",
        "identity": job.identity,
        "command": job.command,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions(),
        "seed": job.config.seed,
        "overrides": list(job.overrides),
        "settings": job.settings,
    }


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise UserError(f"Another run is writing to {path}; choose another out=.") from None
    try:
        yield
    finally:
        lock.release()


def _clear(path: Path, resumable: Path) -> None:
    """Remove what an unfinished run left, but for what this one can go on from."""
    for stale in resumable.parent.glob("*"):
        if stale != resumable:
            shutil.rmtree(stale) if stale.is_dir() else stale.unlink()
    for stale in [*path.glob(".*.part"), *(path / name for name in _OWN_FILES)]:
        stale.unlink(missing_ok=True)


def _abandon(job: Job, error: BaseException) -> None:
    (job.path / "results.csv").unlink(missing_ok=True)
    try:
        _record_failure(job, error)
        write_text(job.path / "run.log", job.messages.getvalue() + traceback.format_exc())
    except OSError:
        log.debug("The disk is full; the record still says unfinished.")
