"""The folder's manifest, as rows that can be added and changed. A user may edit it meanwhile."""

import csv
import io
import os
import threading
from collections.abc import Iterable
from pathlib import Path

from sorilab.atomic import write_text
from sorilab.cache import fingerprint
from sorilab.corpora.corpus import Utterance, is_named_none
from sorilab.corpora.detection import read_any
from sorilab.corpora.files import audio_files
from sorilab.corpora.tables.places import tables_in
from sorilab.corpora.writing import is_own_manifest, write_manifest
from sorilab.errors import UserError, refuse_if_any, some_of
from sorilab.paths import file_version
from sorilab.serving.folder import Folder
from sorilab.serving.replies import Refusal
from sorilab.serving.sittings import joined_sessions
from sorilab.spreadsheets import guarded, unguarded
from sorilab.terminal import log
from sorilab.text_files import read_text

Row = dict[str, str]
TAKES = "takes"
_NAMES = ("manifest.csv", "sorilab-manifest.csv")
_COLUMNS = ["path", "speaker", "text", "labelled"]


class Manifest:
    """Hold `lock` around a change. Each is on the disk before it returns."""

    def __init__(self, folder: Folder, source: Path | None = None) -> None:
        """At first it lists what the folder holds, or the user's own `source`, which is kept."""
        self.folder, self.lock = folder, threading.RLock()
        paths = {name: folder.inside(name) for name in _NAMES}
        own = (name for name, x in paths.items() if not x.exists() or is_own_manifest(x))
        self.name = next(own, "")
        if not self.name:
            raise UserError(f"{folder.root} has both {' and '.join(_NAMES)}; rename one.")
        self._columns, self._rows = _COLUMNS, dict[str, Row]()
        self._version: object = None
        if not paths[self.name].exists():
            self._adopt(source)
        elif source and source.resolve() != paths[self.name]:
            log.warning("The page goes on from its own %s, and not from %s.", self.name, source)

    def rows(self) -> dict[str, Row]:
        """By the clip's id."""
        with self.lock:
            if (version := self._stat()) != self._version:
                self._columns, self._rows = self._read() if version else (_COLUMNS, {})
                self._version = version
            return self._rows

    def put(self, clip: str, row: Row | None, place: int | None = None) -> None:
        """None takes it out. A new row goes at its `place`, or else last."""
        with self.lock:
            listed = [*self.rows().items()]
            listed.insert(len(listed) if place is None else place, (clip, row or {}))
            rows = {key: x for key, x in (dict(listed) | {clip: row or {}}).items() if x}
            columns = list(
                dict.fromkeys([*self._columns, *(k for k, x in (row or {}).items() if x)])
            )
            try:
                write_text(self.folder.inside(self.name), _text(columns, rows.values()))
            except PermissionError:
                raise Refusal(
                    409,
                    f"Nothing was saved, as {self.name} cannot be written. If it is open in Excel "
                    "or another program, close it there, and try again.",
                ) from None
            self._columns, self._rows, self._version = columns, rows, self._stat()

    def fitted(self, row: Row) -> Row:
        """A new row, in the columns that the others fill."""
        rows = self.rows().values()
        texts = {x for x in {each.get("text", "") for each in rows} if not is_named_none(x)}
        words = [each for each in rows if each.get("text", "") in texts]
        if "label" in self._columns:
            labels = {each.get("label") for each in rows}
            label = row["speaker"] if row["speaker"] in labels else row["text"]
            log.warning("The corpus has one label for each clip, and this take's is '%s'.", label)
            row = row | {"label": label, "text": "", "speaker": ""}
        elif words and not any(each.get("speaker") for each in words):
            log.warning("The corpus names no speakers, so this take's is left out.")
            row = row | {"speaker": ""}
        return row | {"split": "train" * any(each.get("split") for each in rows)}

    def snapshot(self) -> str:
        """A copy that later changes leave alone, for a job and its runs. Returns its name."""
        with self.lock:
            rows, columns = self.rows().values(), self._columns
        if not rows:
            raise UserError("There are no recordings yet.")
        paths = [self.folder.name_of(self.folder.inside(each["path"])) for each in rows]
        # The reader would look for a missing file in other folders.
        missing = [each for each in paths if not (self.folder.root / each).is_file()]
        refuse_if_any(missing, f"These files of {self.name} are missing")
        copies = [x | {"path": f"../{y}"} for x, y in zip(rows, paths, strict=True)]
        joined = joined_sessions(copies)
        for each in copies:
            if (key := (each.get("speaker", ""), each.get("session", ""))) in joined:
                each["session"] = joined[key]
        if named := [f"{speaker} at {session}" for speaker, session in joined if speaker]:
            log.info(
                "These sessions would be poor tests, so each joins its speaker's first: %s.",
                some_of(named),
            )
        text = _text(columns, copies)
        write_text(self.folder.inside(name := f"snapshots/{fingerprint(text)[:8]}.csv"), text)
        return name

    def utterance(self, row: Row) -> Utterance:
        start, end, channel = _span(row)
        return Utterance(
            self.folder.inside(row["path"]), "", "", start=start, end=end, channel=channel
        )

    def id_of(self, row: Row) -> str:
        return self._id(row["path"], *_span(row))

    def id_of_utterance(self, each: Utterance) -> str:
        return self._id(each.path, each.start, each.end, each.channel)

    def _id(self, path: str | Path, *span: object) -> str:
        return fingerprint(
            os.path.normpath(self.folder.root / path)[len(str(self.folder.root)) :], span
        )

    def _stat(self) -> object:
        return file_version(self.folder.inside(self.name)) or False

    def _read(self) -> tuple[list[str], dict[str, Row]]:
        reader = csv.DictReader(io.StringIO(read_text(self.folder.inside(self.name))), restval="")
        try:
            rows = [{key: unguarded(cell) for key, cell in each.items()} for each in reader]
            found = {self.id_of(each): each for each in rows}
        except (KeyError, ValueError, AttributeError, TypeError, csv.Error):
            rows, found = [{}], {}
        if len(found) < len(rows) or any(None in each for each in rows):
            raise UserError(
                f"{self.name} lists a clip twice, or is no longer a table with commas; "
                f"`sorilab check {self.name}` may say more."
            )
        return list(reader.fieldnames or _COLUMNS), found

    def _adopt(self, source: Path | None) -> None:
        root = self.folder.root
        if not source and not audio_files(root):
            return
        if not source and len(tables := tables_in(root)) > 1:
            raise UserError(f"{root} has several tables; serve one, such as {tables[0]}.")
        _, corpus = read_any(source or (tables[0] if tables else root))
        refuse_if_any(corpus.problems, "The corpus has problems", "Mend them first.")
        for note in corpus.notes:
            log.warning("%s", note)
        utterances = [*corpus.utterances, *corpus.none]
        for each in utterances:
            self.folder.inside(each.path.absolute())
        write_manifest(self.folder.inside(self.name), utterances, corpus.speakers_may_be_words)
        log.info("Listed the folder's %d recordings in %s.", len(utterances), self.name)


def _span(row: Row) -> tuple[float, float | None, int | None]:
    start, end, channel = (row.get(key) for key in ("start", "end", "audio_channel"))
    return float(start or 0), float(end) if end else None, int(channel) if channel else None


def _text(columns: list[str], rows: Iterable[Row]) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerows([columns, *([guarded(row.get(x, "")) for x in columns] for row in rows)])
    return text.getvalue()
