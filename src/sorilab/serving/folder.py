"""The served folder. Every path that a request leads to passes through here."""

import os
from pathlib import Path

from sorilab.serving.replies import Refusal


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
