"""A row's three labels: its text, its speaker, and its label for classification.

Folders such as `lamp/` and `fan/` give each clip one label, which may be any of the three.
"""

from collections.abc import Mapping
from typing import Literal, get_args

from sorilab.apps.serving.manifest import Row
from sorilab.corpora.corpus import is_marked_to_train, is_named_none
from sorilab.runtime.errors import UserError

Field = Literal["text", "speaker", "label"]
FIELDS: tuple[Field, ...] = get_args(Field)
NOUNS: dict[Field, str] = {"text": "word", "speaker": "speaker", "label": "label"}


def undecided_labels(rows: Mapping[str, Row]) -> dict[str, Row]:
    """The rows with only a label, unless other rows show that labels are a thing of their own."""
    labelled = {clip: row for clip, row in rows.items() if row.get("label")}
    return {} if any(x.get("text") or x.get("speaker") for x in labelled.values()) else labelled


def with_labels_as(rows: Mapping[str, Row], field: Field) -> dict[str, Row]:
    """The undecided rows, with their labels moved. Noise and other speech are never a speaker."""
    return {
        clip: row | {"label": "", "text" if is_named_none(row["label"]) else field: row["label"]}
        for clip, row in undecided_labels(rows).items()
    }


def settled_by(rows: Mapping[str, Row], given: Row, clip: str | None = None) -> dict[str, Row]:
    """The rows that change, if what a new take or a `clip` is `given` shows what labels are."""
    undecided = undecided_labels(rows)
    names = {
        row["label"].casefold() for row in undecided.values() if not is_named_none(row["label"])
    }
    text, speaker = (given.get(field, "").casefold() for field in ("text", "speaker"))
    if given.get("label") or not (text or speaker):
        return {}
    if text in names or speaker in names:
        return with_labels_as(rows, "text" if text in names else "speaker")
    if clip in undecided and not (text and speaker):
        return with_labels_as(rows, "text" if speaker else "speaker")
    return {}


def relabelled(rows: Mapping[str, Row], clip: str, row: Row, given: Row) -> dict[str, Row]:
    """That clip's new row, and any others that change with it."""
    changed = settled_by({**rows, clip: row}, given, clip)
    after = changed.get(clip, row) | given | {"labelled": "given"}
    words = [x for x in rows.values() if _is_a_tested_word(x)]
    if (
        _is_a_tested_word(after)
        and words
        and not after.get("speaker")
        and all(x.get("speaker") for x in words)
    ):
        raise UserError("A clip of a word needs a speaker too, as all the others have one.")
    return changed | {clip: after}


def _is_a_tested_word(row: Row) -> bool:
    return bool(row.get("text")) and not (is_named_none(row["text"]) or is_marked_to_train(row))
