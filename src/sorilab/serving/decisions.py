"""`decisions.json`: what a reviewer decided, with each row as it was, so that all can be undone."""

import json
from dataclasses import dataclass
from typing import Literal

from sorilab.atomic import write_text
from sorilab.corpora.corpus import is_named_none
from sorilab.errors import UserError
from sorilab.serving.manifest import Manifest, Row
from sorilab.serving.replies import Refusal

DECISIONS_FORMAT = 1
_FILE = "decisions.json"
Action = Literal["keep", "relabel", "set aside"]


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
            if stored.get("format_version", 1) > DECISIONS_FORMAT:
                raise UserError(f"{path} has a newer format; upgrade sorilab.")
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
        content = {"format_version": DECISIONS_FORMAT, "decisions": [*map(vars, made)]}
        write_text(self._manifest.folder.inside(_FILE), json.dumps(content, ensure_ascii=False))
        self.made = made
