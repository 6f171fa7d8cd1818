"""The folder that keeps a model's enrolments and calibrations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sorilab.atomic import remove_scratches
from sorilab.state import State

QUICK_COPY = ".quick-"
"""How the name of a run's exported copy of itself begins."""


@dataclass(frozen=True)
class Store:
    folder: Path
    model_id: str
    """Every file carries it, so that none is used with another model."""
    load: Callable[[Path], State]
    save: Callable[[Path, State], None]
    ending: str = ".ckpt"

    def enrolment_files(self) -> list[Path]:
        return sorted((self.folder / "enrolments").glob(f"*{self.ending}"))


@contextmanager
def changing(folder: Path) -> Iterator[None]:
    """One change at a time, among all processes. It first deletes every spare copy of a voice."""
    from filelock import FileLock

    folder.mkdir(exist_ok=True)
    with FileLock(folder / ".changing.lock"):
        for each in (folder, folder / "enrolments", folder / "calibrations"):
            remove_scratches(each)
        for each in folder.glob(f"{QUICK_COPY}*"):
            each.unlink(missing_ok=True)
        yield
