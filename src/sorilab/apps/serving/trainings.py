"""The served folder's numbered runs: `runs/recognition-2`, which is shown as "Words 2"."""

import re
from dataclasses import dataclass
from pathlib import Path

from sorilab.apps.selection.record import Record
from sorilab.apps.serving.folder import Folder
from sorilab.apps.serving.snapshots import SNAPSHOTS
from sorilab.results.run_folder import RunFolder
from sorilab.runtime.errors import UserError

RUNS = "runs"
_TITLES = {
    "recognition": "Words",
    "identification": "Speakers",
    "verification": "Verifier",
    "classification": "Labels",
    "typed-words": "Typed words",
    "ready-verifier": "Ready verifier",
}
# A stored training's name ends in its number, or in a fingerprint of its corpus.
_NAME = re.compile(rf"({'|'.join(_TITLES)})-(?:(\d{{1,6}})|[0-9a-f]{{8}})")


def title_of(path: str) -> str:
    """A plain name for a run, or for a folder of them, from its path in the served folder."""
    parts = path.split("/")
    if parts[0] != RUNS or not (named := parts[1:] and _NAME.fullmatch(parts[1])):
        return path
    return f"{_TITLES[named[1]]} {named[2] or ''}".strip()


def next_name(folder: Folder, kind: str) -> str:
    """`kind`, and a number that no run or snapshot has."""
    paths = (x for place in (RUNS, SNAPSHOTS) for x in folder.inside(place).glob(f"{kind}-*"))
    numbers = [re.match(rf"{kind}-(\d{{1,6}})(\.|$)", path.name) for path in paths]
    return f"{kind}-{max((int(number[1]) for number in numbers if number), default=0) + 1}"


@dataclass(frozen=True)
class Training:
    """A folder of `auto`, and its snapshot."""

    name: str
    task: str
    out: Path
    started: float

    @property
    def snapshot(self) -> str:
        return f"{SNAPSHOTS}/{self.name}.csv"

    @property
    def record(self) -> Record:
        """An empty one, if it stopped before it had any."""
        try:
            return Record.read(self.out)
        except UserError:
            return Record("")

    @property
    def is_finished(self) -> bool:
        return (self.out / "report.html").exists() and RunFolder(self.out / "best").finished


def trainings(folder: Folder) -> list[Training]:
    """From the oldest."""
    found = {}
    for path in [*folder.inside(RUNS).glob("*/auto.json"), *folder.inside(SNAPSHOTS).glob("*.csv")]:
        name = path.parent.name if path.suffix == ".json" else path.stem
        if named := _NAME.fullmatch(name):
            training = Training(
                name, named[1], folder.inside(f"{RUNS}/{name}"), path.stat().st_mtime
            )
            found[name] = int(named[2] or 0), training
    return [training for _, training in sorted(found.values(), key=lambda x: (x[0], x[1].started))]
