"""Recordings that were copied into the served folder, and that its manifest does not list."""

import contextlib
import os
from collections import Counter

from sorilab.apps.serving.decisions import Decisions
from sorilab.apps.serving.labels import FIELDS
from sorilab.apps.serving.manifest import Row
from sorilab.apps.serving.takes import RECORDED_HERE
from sorilab.corpora.corpus import NONE_NAMES
from sorilab.corpora.files import audio_files
from sorilab.corpora.pattern_choice import choose_pattern, none_kind
from sorilab.corpora.patterns import compiled, fields_in, relative_name
from sorilab.runtime.errors import UserError


def new_files(decisions: Decisions) -> dict[str, Row]:
    """By path, the labels that its name gives, read as the names around it are."""
    manifest, root = decisions.manifest, decisions.manifest.folder.root
    rows = [*manifest.rows().values(), *decisions.set_aside().values()]
    listed = {
        relative_name(root / os.path.normpath(row["path"]).lstrip("/"), root): row for row in rows
    }
    files = {
        relative_name(x, root): x for x in audio_files(root) if x.resolve().is_relative_to(root)
    }
    files = {name: path for name, path in files.items() if not RECORDED_HERE.search(name)}
    if files.keys() <= listed.keys():
        return {}
    read, choice = dict[str, Row](), choose_pattern(root, [*files], NONE_NAMES)
    for name, path in files.items():
        if kind := none_kind(name, NONE_NAMES):
            read[name] = {"text": kind}
        elif choice.pattern:
            with contextlib.suppress(UserError):
                fields = fields_in(path, name, compiled(choice.pattern), choice.pattern)
                read[name] = {
                    key: fields[key] for key in ("text", "speaker", "session") if fields.get(key)
                }
    if choice.may_be_words:
        # One label, which goes where the listed files have theirs.
        known = ((listed[x], own.get("speaker")) for x, own in read.items() if x in listed)
        uses = Counter(field for row, x in known for field in FIELDS if x and row.get(field) == x)
        field = max(uses, key=uses.__getitem__, default="label")
        read = {name: {field: x.get("speaker") or x["text"]} for name, x in read.items()}
    return {
        path.relative_to(root).as_posix(): read.get(name, {})
        for name, path in files.items()
        if name not in listed
    }
