"""The served folder's manifest, and the reviewer's decisions that change its rows."""

import csv
import io
import json
import os
import re
import threading
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sorilab.apps.serving.folder import Folder
from sorilab.apps.serving.messages import Refusal
from sorilab.corpora.corpus import is_named_none
from sorilab.corpora.detection import read_any
from sorilab.corpora.files import audio_files
from sorilab.corpora.tables.rows import tables_in
from sorilab.corpora.writing import SERVED_NAMES, is_own_manifest, write_manifest
from sorilab.results.spreadsheets import guarded, unguarded
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError, refuse_if_any, some_of
from sorilab.runtime.files import file_version, write_text
from sorilab.runtime.migrations import current_format, migrated
from sorilab.runtime.ordering import natural_key
from sorilab.runtime.terminal import log
from sorilab.runtime.text_files import read_text

_RECORDED_HERE = re.compile(r"takes/\d{8}-\d{6}-\w{6}\.\w+$")
_LEAST_COVERED = 0.75
Row = dict[str, str]
TAKES = "takes"
_COLUMNS = ["path", "speaker", "text", "labelled"]
_FILE = "decisions.json"
Action = Literal["keep", "relabel", "set aside"]


def joined_sessions(rows: Sequence[dict[str, str]]) -> dict[tuple[str, str], str]:
    """By speaker and session, another session that it is to count as.

    A speaker's last session is the test, and a few corrections or a new word would make a poor
    one. Such a session joins their first, which is trained on. The user's own are left alone.
    """
    speakers: dict[str, dict[str, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))
    given = {
        (row.get("speaker", ""), row.get("session", ""))
        for row in rows
        if not _RECORDED_HERE.search(row["path"])
    }
    for row in rows:
        text = row.get("text") or row.get("label", "")
        speakers[row.get("speaker", "")][row.get("session", "")][text] += 1
    joined = {}
    for speaker, sessions in speakers.items():
        words = {
            key: Counter({k: n for k, n in x.items() if not is_named_none(k)})
            for key, x in sessions.items()
        }
        longest, names = max(words.values(), key=Counter.total), sorted(words, key=natural_key)
        whole = [x for x in names if (speaker, x) in given or _is_like(words[x], longest)]
        for name in names:
            is_new = any(
                all(word not in words[x] for x in names if x != name) for word in words[name]
            )
            if name != whole[0] and (speaker, name) not in given and (name not in whole or is_new):
                joined[speaker, name] = whole[0]
    return joined


def _is_like(words: Counter[str], longest: Counter[str]) -> bool:
    covered = sum(longest[word] for word in words)
    return 2 * words.total() >= longest.total() and covered >= _LEAST_COVERED * longest.total()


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
        elif words and not any(word.get("speaker") for word in words):
            log.warning("The corpus names no speakers, so this take's is left out.")
            row = row | {"speaker": ""}
        return row | {"split": "train" * any(each.get("split") for each in rows)}

    def snapshot(self) -> str:
        """A copy that later changes leave alone, for a job and its runs. Returns its name."""
        with self.lock:
            rows, columns = self.rows().values(), self._columns
        if not rows:
            raise UserError("There are no recordings yet.")
        paths = [self.folder.name_of(self.folder.inside(row["path"])) for row in rows]
        # The reader would look for a missing file in other folders.
        missing = [path for path in paths if not (self.folder.root / path).is_file()]
        refuse_if_any(missing, f"These files of {self.name} are missing")
        copies = [x | {"path": f"../{y}"} for x, y in zip(rows, paths, strict=True)]
        joined = joined_sessions(copies)
        for copy in copies:
            if (key := (copy.get("speaker", ""), copy.get("session", ""))) in joined:
                copy["session"] = joined[key]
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
            found = {self.id_of(row): row for row in rows}
        except (KeyError, ValueError, AttributeError, TypeError, csv.Error):
            rows, found = [{}], {}
        if len(found) < len(rows) or any(None in row for row in rows):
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
        for utterance in utterances:
            self.folder.inside(utterance.path.absolute())
        write_manifest(self.folder.inside(self.name), utterances, corpus.speakers_may_be_words)
        log.info("Listed the folder's %d recordings in %s.", len(utterances), self.name)


def _span(row: Row) -> tuple[float, float | None, int | None]:
    start, end, channel = (row.get(key) for key in ("start", "end", "audio_channel"))
    return float(start or 0), float(end) if end else None, int(channel) if channel else None


def _text(columns: list[str], rows: Iterable[Row]) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerows([columns, *([guarded(row.get(x, "")) for x in columns] for row in rows)])
    return text.getvalue()


@dataclass(frozen=True)
class Decision:
    clip: str
    action: Action
    before: Row
    after: Row
    """Either is empty for a clip that is out of the manifest."""
    place: int | None


class Decisions:
    """A decision is noted before the manifest changes, so that no kill can lose a row."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest, path = manifest, manifest.folder.inside(_FILE)
        try:
            stored = json.loads(path.read_bytes()) if path.exists() else {"decisions": []}
            stored = migrated("decisions", stored, path, 1)
            self.made = [Decision(**each) for each in stored["decisions"]]
        except (ValueError, KeyError, TypeError, AttributeError):
            raise UserError(f"{path} is damaged, or is not sorilab's; move it away.") from None

    def row_of(self, clip: str) -> Row:
        """Also of a clip that has been set aside."""
        earlier = (each.before for each in reversed(self.made) if each.clip == clip and each.before)
        if not (row := self._manifest.rows().get(clip) or next(earlier, None)):
            raise Refusal(404, "There is no such clip.")
        return row

    def decide(self, clip: str, action: Action, text: str | None, speaker: str | None) -> None:
        if (action == "relabel") != bool(text or speaker):
            raise UserError("Give a text or a speaker to relabel, and only then.")
        with self._manifest.lock:
            row, rows = self.row_of(clip), self._manifest.rows()
            after = {} if action == "set aside" else row
            if action == "relabel":
                labels = (
                    {"label": text or speaker}
                    if "label" in row
                    else {"text": text, "speaker": speaker}
                )
                after = row | {key: x for key, x in labels.items() if x} | {"labelled": "given"}
                is_word = not is_named_none(after.get("text", ""))
                if (
                    is_word
                    and not after.get("speaker")
                    and any(x.get("speaker") for x in rows.values())
                ):
                    raise UserError("A clip of a word needs a speaker too.")
            place = [*rows].index(clip) if clip in rows else None
            self._save([*self.made, Decision(clip, action, rows.get(clip, {}), after, place)])
            try:
                self._manifest.put(clip, after)
            except (UserError, OSError):
                self._save(self.made[:-1])
                raise

    def undo(self) -> Decision:
        with self._manifest.lock:
            if not self.made:
                raise Refusal(409, "There is nothing to undo.")
            *earlier, last = self.made
            now = self._manifest.rows().get(last.clip, {})
            if not (last.before and last.after):
                self._manifest.put(
                    last.clip, last.before and (now or last.before), None if now else last.place
                )
            elif now:
                # What has since been edited by hand stays so.
                own = [key for key, x in last.after.items() if now.get(key) == x]
                self._manifest.put(last.clip, now | {key: last.before.get(key, "") for key in own})
            self._save(earlier)
            return last

    def _save(self, made: list[Decision]) -> None:
        content = {"format_version": current_format("decisions"), "decisions": [*map(vars, made)]}
        write_text(self._manifest.folder.inside(_FILE), json.dumps(content, ensure_ascii=False))
        self.made = made
