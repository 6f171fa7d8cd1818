"""The served folder's manifest."""

import os
import threading
from collections.abc import Mapping
from pathlib import Path

from sorilab.apps.serving.folder import Folder
from sorilab.apps.serving.messages import Refusal
from sorilab.corpora.detection import read_any
from sorilab.corpora.files import audio_files
from sorilab.corpora.tables.rows import seconds, tables_in
from sorilab.corpora.tables.sheets import read_cells
from sorilab.corpora.writing import SERVED_NAMES, is_own_manifest, manifest_text, write_manifest
from sorilab.results.spreadsheets import unguarded
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.files import file_version, find_file, write_text
from sorilab.runtime.terminal import log

Row = dict[str, str]
DECISIONS = "decisions.json"


class Manifest:
    """Hold `lock` around a change. Each is on the disk before it returns."""

    def __init__(self, folder: Folder, source: Path | None = None) -> None:
        """At first it lists what the folder holds, or the user's own `source`, which is kept."""
        self.folder, self.lock = folder, threading.RLock()
        paths = {name: folder.inside(name) for name in SERVED_NAMES}
        own = (name for name, x in paths.items() if not x.exists() or is_own_manifest(x))
        self.name = next(own, "")
        if not self.name:
            raise UserError(f"{folder.root} has both {' and '.join(SERVED_NAMES)}; rename one.")
        self._columns, self._rows = list[str](), dict[str, Row]()
        self._version: object = None
        if not paths[self.name].exists():
            self._adopt(source)
        elif source and source.resolve() != paths[self.name]:
            log.warning("The page goes on from its own %s, and not from %s.", self.name, source)

    def rows(self) -> dict[str, Row]:
        """By the clip's id."""
        with self.lock:
            if (version := self._stat()) != self._version:
                self._columns, self._rows = self.read(self.name) if version else ([], {})
                self._version = version
            return self._rows

    def put(self, changed: Mapping[str, Row], places: Mapping[str, int | None] = {}) -> None:
        """An empty row is taken out. A new one goes at its place, or else last."""
        with self.lock:
            before = self.rows()
            order = [*before]
            new = [clip for clip in changed if clip not in before]
            placed = [(place, clip) for clip in new if (place := places.get(clip)) is not None]
            for place, clip in sorted(placed):
                order.insert(place, clip)
            merged = dict.fromkeys(order, Row()) | before | dict(changed)
            rows = {clip: row for clip, row in merged.items() if row}
            text = manifest_text([*rows.values()], self._columns)
            try:
                write_text(self.folder.inside(self.name), text)
            except PermissionError:
                raise Refusal(
                    409,
                    f"Nothing was saved, as {self.name} cannot be written. If it is open in Excel "
                    "or another program, close it there, and try again.",
                ) from None
            self._rows, self._version = rows, self._stat()

    def path_of(self, row: Row) -> Path:
        return self.folder.inside(find_file(self.folder.root, row["path"]))

    def utterance(self, row: Row) -> Utterance:
        start, end, channel = _span(row)
        return Utterance(self.path_of(row), "", "", start=start, end=end, channel=channel)

    def id_of(self, row: Row) -> str:
        return self._id(row["path"], *_span(row))

    def id_of_utterance(self, utterance: Utterance) -> str:
        return self._id(utterance.path, utterance.start, utterance.end, utterance.channel)

    def read(self, name: str) -> tuple[list[str], dict[str, Row]]:
        """The columns and rows of a table in the folder, however a spreadsheet has saved it."""
        header, cells = read_cells(self.folder.inside(name))
        rows = [{unguarded(key): unguarded(x) for key, x in row.items() if key} for row in cells]
        try:
            place = Path(name).parent
            found = {self._id(place / x["path"], *_span(x)): x for x in rows if x["path"]}
        except (KeyError, ValueError, UserError):
            found = {}
        if len(found) < len(rows):
            raise UserError(
                f"{name} lists a clip twice, or has a row with no path or with a bad span; "
                f"`sorilab check {name}` may say more."
            )
        return [unguarded(column) for column in header if column], found

    def _id(self, path: str | Path, *span: object) -> str:
        return fingerprint(
            os.path.normpath(self.folder.root / path)[len(str(self.folder.root)) :], span
        )

    def _stat(self) -> object:
        return file_version(self.folder.inside(self.name)) or False

    def _adopt(self, source: Path | None) -> None:
        root = self.folder.root
        if not source and not audio_files(root):
            return
        tables = [source] if source else [x for x in tables_in(root) if x.name != DECISIONS]
        if len(tables) > 1:
            raise UserError(f"{root} has several tables; serve one, such as {tables[0]}.")
        _, corpus = read_any(tables[0] if tables else root)
        refuse_if_any(corpus.problems, "The corpus has problems", "Mend them first.")
        for note in corpus.notes:
            log.warning("%s", note)
        utterances = [*corpus.utterances, *corpus.none]
        for utterance in utterances:
            self.folder.inside(utterance.path.absolute())
        write_manifest(self.folder.inside(self.name), utterances, corpus.speakers_may_be_words)
        log.info("Listed the folder's %d recordings in %s.", len(utterances), self.name)


def _span(row: Row) -> tuple[float, float | None, int | None]:
    start, end = (seconds(row[key], key) if row.get(key) else None for key in ("start", "end"))
    return start or 0.0, end, int(row["audio_channel"]) if row.get("audio_channel") else None
