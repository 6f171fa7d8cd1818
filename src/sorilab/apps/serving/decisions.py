"""Every change to the served manifest that can be undone."""

import json
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from sorilab.apps.serving.manifest import DECISIONS, Manifest, Row
from sorilab.apps.serving.messages import Refusal
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import write_text
from sorilab.runtime.migrations import current_format, migrated

Action = Literal["keep", "relabel", "set aside", "rename", "add"]
View = Literal["record", "corpus", "review", "try"]


@dataclass(frozen=True)
class Change:
    clip: str
    before: Row
    after: Row
    """Either is empty for a clip that is out of the manifest."""
    place: int | None


@dataclass(frozen=True)
class Decision:
    id: str
    action: Action
    made_in: View
    changes: list[Change]


class Decisions:
    """A decision is noted before the manifest changes, so that no kill can lose a row."""

    def __init__(self, manifest: Manifest) -> None:
        self.manifest, path = manifest, manifest.folder.inside(DECISIONS)
        try:
            stored = json.loads(path.read_bytes()) if path.exists() else {"decisions": []}
            self.made = [
                Decision(**each | {"changes": [Change(**change) for change in each["changes"]]})
                for each in migrated("decisions", stored, path, 1)["decisions"]
            ]
        except (ValueError, KeyError, TypeError, AttributeError):
            raise UserError(f"{path} is damaged, or is not sorilab's; move it away.") from None

    def set_aside(self) -> dict[str, Row]:
        """The clips that have left the manifest, each as it last was."""
        rows, changes = self.manifest.rows(), (x for each in self.made for x in each.changes)
        return {x.clip: x.before for x in changes if x.before and x.clip not in rows}

    def row_of(self, clip: str) -> Row:
        """Also of a clip that has been set aside."""
        if not (row := self.manifest.rows().get(clip) or self.set_aside().get(clip)):
            raise Refusal(404, "There is no such clip.")
        return row

    def last(self, view: View) -> Decision | None:
        return next((each for each in reversed(self.made) if each.made_in == view), None)

    def apply(self, action: Action, view: View, changed: Mapping[str, Row]) -> Decision:
        """An empty row is set aside. One that was set aside goes back to its place."""
        with self.manifest.lock:
            rows, earlier = self.manifest.rows(), self.made
            places = {x.clip: x.place for each in earlier for x in each.changes if x.before}
            places |= {clip: place for place, clip in enumerate(rows)}
            changes = [Change(x, rows.get(x, {}), row, places.get(x)) for x, row in changed.items()]
            self._save([*earlier, decision := Decision(uuid.uuid4().hex, action, view, changes)])
            try:
                self.manifest.put(changed, places)
            except (UserError, OSError):
                self._save(earlier)
                raise
            return decision

    def undo(self, decision: Decision | None) -> Decision:
        with self.manifest.lock:
            if decision is None or decision not in self.made:
                raise Refusal(409, "There is nothing to undo.")
            rows, changes = self.manifest.rows(), decision.changes
            self.manifest.put(
                {change.clip: _undone(change, rows.get(change.clip, {})) for change in changes},
                {change.clip: change.place for change in changes},
            )
            self._save([each for each in self.made if each is not decision])
            return decision

    def _save(self, made: list[Decision]) -> None:
        content = {"format_version": current_format("decisions"), "decisions": made}
        text = json.dumps(content, ensure_ascii=False, default=vars)
        write_text(self.manifest.folder.inside(DECISIONS), text)
        self.made = made


def _undone(change: Change, now: Row) -> Row:
    """What has been changed since, by hand or by a later decision, stays so."""
    if not (change.before and change.after):
        return change.before and (now or change.before)
    own = [key for key, cell in change.after.items() if now.get(key, "") == cell]
    return now and now | {key: change.before.get(key, "") for key in own}
