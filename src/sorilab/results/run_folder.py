"""The folder that one run leaves, and its record, `run.json`."""

import csv
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from sorilab.results.spreadsheets import unguarded
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import find_file, write_text
from sorilab.runtime.migrations import current_format, migrated
from sorilab.runtime.state import fits

if TYPE_CHECKING:
    import pandas as pd

FOLDS = "folds"
"""The folder, within a cross-validated run, that holds a run for each fold."""
GROUPS = ("model", "data", "corpus", "frontend", "task")
RESULT_COLUMNS = (
    *(*GROUPS, "seed", "overrides", "condition"),
    *("metric", "value", "ci_low", "ci_high", "n"),
)
_TYPES: dict[str, Any] = {
    **dict.fromkeys(("status", "cause", "identity", "command", "started", "kind", "voices"), str),
    **dict.fromkeys(("corpus_fingerprint", "session_fingerprint", "corpus_path"), str),
    **dict.fromkeys(
        ("overrides", "skipped", "background", "main_metrics", "paired_metrics"), list[str]
    ),
    **dict.fromkeys(
        ("settings", "provenance", "trials", "shared_sessions", "versions"), dict[str, str]
    ),
    **dict.fromkeys(("seed", "folds", "tested_speakers"), int),
    **dict.fromkeys(("seconds", "hours", "validation_error"), float),
    "audio": dict[str, list[str]],
    "trained_on": dict[str, str | None],
    "weights": dict[str, str],
}


class RunFolder:
    """A run's files. Its tables count only once `status` is `finished`, which is written last."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.record: dict[str, Any] = {}
        self._format = current_format("run")
        try:
            stored = json.loads((path / "run.json").read_text(encoding="utf-8"))
            record, self._format = migrated("run", stored, "run.json"), stored["format_version"]
            if wrong := [key for key, x in record.items() if not fits(x, _TYPES.get(key))]:
                raise UserError(f"run.json has a damaged '{wrong[0]}'")
            self.record = record
        except (FileNotFoundError, NotADirectoryError):
            return
        except ValueError:
            self.record = {"status": "unreadable", "cause": "run.json is damaged"}
        except UserError as error:
            self.record = {"status": "unreadable", "cause": str(error).rstrip(".")}

    def config(self) -> dict[str, Any]:
        """The run's `config.yaml`."""
        try:
            stored = yaml.safe_load((path := self.path / "config.yaml").read_text(encoding="utf-8"))
        except (OSError, ValueError, yaml.YAMLError) as error:
            raise UserError(f"{self.path}: config.yaml is missing or damaged ({error}).") from None
        return migrated("config", stored, path, self._format)

    @property
    def finished(self) -> bool:
        return self.record.get("status") == "finished"

    @property
    def is_created(self) -> bool:
        """Whether it was made with no corpus."""
        return bool(self.record.get("created"))

    @property
    def is_imported(self) -> bool:
        """Whether it holds another toolkit's answers, and no model."""
        return bool(self.record.get("imported"))

    @property
    def trouble(self) -> str:
        """Why the run has no results; empty if it has."""
        if self.finished:
            return "it was created, and has no results; `evaluate` gives some" * self.is_created
        said = ": ".join(filter(None, [self.record.get("status"), self.record.get("cause")]))
        return " ".join(said.split()) or "it has no status"

    @property
    def corpus_name(self) -> str:
        """A public corpus's own name, or the last parts of where the user's lies."""
        name, root = (self.record["settings"].get(key, "") for key in ("corpus", "corpus.root"))
        path = Path(self.record.get("corpus_path", root))
        if name == "manifest":
            return "/".join([*path.parts[-2:-1], path.name.partition(".")[0]]).lstrip("/")
        return path.name if name in ("folder", "kaldi") else name

    def found_corpus(self, root: str) -> str:
        """The `root` of its config, or if that is not here, where it was for training."""
        return (
            root if find_file(Path.cwd(), root).exists() else self.record.get("corpus_path", root)
        )

    def require_finished(self) -> "RunFolder":
        if not self.record:
            raise UserError(f"{self.path} is not a run: it has no run.json.")
        if not self.finished:
            raise UserError(f"{self.path} is not a finished run ({self.trouble}).")
        return self

    def update(self, **entries: Any) -> None:
        self.record |= entries
        stored = {"format_version": current_format("run"), **self.record}
        write_text(self.path / "run.json", json.dumps(stored, indent=1, ensure_ascii=False))

    def results(self) -> list[dict[str, Any]]:
        """The condition, metric and figures of each row of `results.csv`."""
        # pandas would take seconds over a thousand runs.
        try:
            with (self.path / "results.csv").open(encoding="utf-8-sig", newline="") as file:
                return [
                    {key: unguarded(row[key]) for key in ("condition", "metric")}
                    | {key: float(row[key] or "nan") for key in ("value", "ci_low", "ci_high", "n")}
                    for row in csv.DictReader(file)
                ]
        except (OSError, KeyError, ValueError, TypeError) as error:
            raise UserError(f"{self.path}: results.csv is missing or damaged ({error}).") from None

    def attributes(self) -> "pd.DataFrame":
        """What the corpus says of each tested `utterance`, as text."""
        import pandas as pd

        from sorilab.results.csv_files import read_csv

        if not (path := self.path / "attributes.csv").exists():
            return pd.DataFrame({"utterance": []}, dtype=str)
        return read_csv(path, numbers=False)

    def scores(self, condition: str) -> "pd.DataFrame":
        # Imported here, so that a job can refuse bad input before pandas has loaded.
        from sorilab.results.csv_files import read_csv

        try:
            table = read_csv(self.path / "scores.csv")
            return table[table["condition"] == condition]
        except (OSError, KeyError, ValueError) as error:
            raise UserError(f"{self.path}: scores.csv is missing or damaged ({error}).") from None


def one_run(path: Path) -> RunFolder:
    """The finished run at `path`, or the only one below it, as a sweep of one job leaves."""
    path = path.expanduser()
    below = [] if (path / "run.json").exists() else [x for x in find_runs([path]) if x.finished]
    if len(below) > 1:
        raise UserError(f"{path} holds {len(below)} runs; name one, such as {below[0].path}.")
    return below[0] if below else RunFolder(path).require_finished()


def runs_to_compare(paths: Iterable[str | Path]) -> list[RunFolder]:
    """As `find_runs`, but a path with no run is refused: the table would lack it unnoticed."""
    paths = list(paths)
    if empty := [str(path) for path in paths if not find_runs([path])]:
        raise UserError(
            f"No finished runs were found in {', '.join(empty)}. Name a run, or a folder of runs."
        )
    return find_runs(paths)


def find_runs(paths: Iterable[str | Path]) -> list[RunFolder]:
    """Every run at or below the paths, once, finished or not."""
    found: dict[Path, Path] = {}
    for path in (Path(each).expanduser() for each in paths):
        if not path.exists():
            raise UserError(f"{path} does not exist.")
        for folder, below, files in os.walk(path):
            below.sort()
            if "run.json" in files:
                found.setdefault(Path(folder).resolve(), Path(folder))
                below[:] = [each for each in below if each != FOLDS]
    return [RunFolder(path) for path in found.values()]


def as_file_name(condition: str) -> str:
    return re.sub(r"[^A-Za-z0-9-]+", "_", condition)[:40]
