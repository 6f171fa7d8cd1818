"""Copies of the manifest for audits and trainings, which later changes leave alone."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from sorilab.apps.selection.needs import require_enough
from sorilab.apps.serving.labels import NOUNS, Field
from sorilab.apps.serving.manifest import Manifest, Row
from sorilab.apps.serving.takes import RECORDED_HERE
from sorilab.corpora.corpus import is_marked_to_train, is_named_none
from sorilab.corpora.writing import manifest_text
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.ordering import natural_key
from sorilab.runtime.terminal import log

SNAPSHOTS = "snapshots"
_LEAST_COVERED = 0.75
_FIELDS: dict[str, Field] = {"recognition": "text", "classification": "label"}


def snapshot(manifest: Manifest, task: str | None = None) -> str:
    """The text of one. For a `task`, it has the rows that can teach that, if they are enough."""
    if not (rows := [*manifest.rows().values()]):
        raise UserError("There are no recordings yet.")
    rows = _for_task(rows, task) if task else rows
    copies = [x | {"path": f"../{manifest.folder.name_of(manifest.path_of(x))}"} for x in rows]
    divided = [copy for copy in copies if not is_marked_to_train(copy)]
    joined = joined_sessions(divided)
    for copy in divided:
        if (key := (copy.get("speaker", ""), copy.get("session", ""))) in joined:
            copy["session"] = joined[key]
    if named := [f"{speaker} at {session}" for speaker, session in joined if speaker]:
        log.info(
            "These sittings would be poor tests, so each joins its speaker's first: %s.",
            some_of(named),
        )
    return manifest_text(copies)


def _for_task(rows: list[Row], task: str) -> list[Row]:
    has_one_label = not any(row.get("text") or row.get("speaker") for row in rows)
    field = "label" if has_one_label else _FIELDS.get(task, "speaker")
    kept = [row for row in rows if row.get(field)]
    if lacking := sum(not (x.get(field) or is_named_none(x.get("text", ""))) for x in rows):
        log.info("%d clip(s) have no %s, and are left out.", lacking, NOUNS[field])
    labels = (row[field] for row in kept if not is_marked_to_train(row))
    require_enough(task, labels, any(row.get("split") for row in kept))
    return kept


def joined_sessions(rows: Sequence[Row]) -> dict[tuple[str, str], str]:
    """By speaker and session, another session that it is to count as.

    A speaker's last session is the test, and a few takes or a new word would make a poor
    one. Such a session joins their first, which is trained on. The user's own are left alone.
    """
    speakers: dict[str, dict[str, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))
    given = {
        (row.get("speaker", ""), row.get("session", ""))
        for row in rows
        if not RECORDED_HERE.search(row["path"])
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
