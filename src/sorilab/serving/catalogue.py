"""The runs and the exported file that are served. A request names one only by its id."""

import functools
import threading
from pathlib import Path
from typing import Any

from sorilab.cache import fingerprint
from sorilab.opening import open_model, version_of
from sorilab.results.run_folder import RunFolder, find_runs
from sorilab.runtime.exported.model import folder_beside
from sorilab.serving.folder import Folder
from sorilab.serving.replies import Refusal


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
            runs[fingerprint(self.folder.name_of(run.path))] = run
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
    (model := open_model(path, trust_code)).warm_up()
    return model
