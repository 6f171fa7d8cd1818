"""The served folder and its runs. Every path that a request leads to is checked here."""

import functools
import os
import threading
from pathlib import Path
from typing import Any

from sorilab import load
from sorilab.apps.serving.messages import Refusal
from sorilab.results.run_folder import RunFolder, find_runs
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.exported.model import folder_beside, version_of


class Folder:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()

    def inside(self, path: str | Path) -> Path:
        """Where it really is, unless that is outside, by `..` or by a link."""
        real = Path(os.path.realpath(self.root / path))
        if not real.is_relative_to(self.root):
            raise Refusal(403, f"{path} leads outside {self.root}, so it is not served.")
        return real

    def whole(self, path: str | Path) -> Path:
        """As `inside`, for a folder and all that is in it."""
        pending, seen = [top := self.inside(path)], set[Path]()
        while pending:
            for parent, folders, files in os.walk(pending.pop()):
                links = (x for x in (Path(parent, y) for y in (*folders, *files)) if x.is_symlink())
                targets = {*map(self.inside, links)} - seen
                pending += targets
                seen |= targets
        return top

    def name_of(self, path: str | Path) -> str:
        """As a command that is run in the folder would give it."""
        return Path(os.path.relpath(self.root / path, self.root)).as_posix()


class Catalogue:
    def __init__(self, folder: Folder, only: Path | None = None, trust_code: bool = False) -> None:
        """With `only` that run or file, which needs no naming."""
        self.folder, self.only, self._lock = folder, only, threading.Lock()
        self.trust_code, self._paths = trust_code, dict[str, Path]()

    def runs(self) -> dict[str, RunFolder]:
        """By their ids. One with a link that leads outside is listed as unreadable."""
        runs = {}
        for run in find_runs([self.folder.root]):
            try:
                self.folder.whole(run.path)
            except Refusal as error:
                run.record = {"status": "unreadable", "cause": str(error)}
            runs[run_id(self.folder, run.path)] = run
        self._paths = {key: each.path for key, each in runs.items()}
        return runs

    def run(self, key: str) -> RunFolder:
        if key not in self._paths and key not in self.runs():
            raise Refusal(404, "There is no such run.")
        return RunFolder(self.folder.whole(self._paths[key])).require_finished()

    def path(self, key: str | None) -> Path:
        """Of a model."""
        if self.only and self.only.is_file():
            self.folder.whole(folder_beside(self.only))
            return self.only
        if self.only:
            return self.folder.whole(self.only)
        if key is None:
            raise Refusal(404, "Name a model, by a run's id from /api/runs.")
        return self.run(key).path

    def model(self, key: str | None) -> Any:
        path = self.path(key)
        with self._lock:
            return _opened(path, version_of(path), self.trust_code)


@functools.lru_cache(maxsize=3)
def _opened(path: Path, version: object, trust_code: bool) -> Any:
    return load(path, trust_code=trust_code)


def run_id(folder: Folder, run: Path) -> str:
    return fingerprint(folder.name_of(run))
