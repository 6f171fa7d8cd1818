"""`corpus.pattern`: which part of a file's path is the speaker, the text, and so on."""

import re
import unicodedata
from pathlib import Path, PurePosixPath
from typing import Any

from sorilab.corpora.corpus import LABEL, SPLIT_NAMES
from sorilab.runtime.audio.reading import AUDIO_ENDINGS
from sorilab.runtime.errors import UserError

USUAL_PATTERN = "{speaker}/{text}_{take}.wav"
FIELDS = (
    *("speaker", "text", LABEL, "take", "split"),
    *("condition", "pair", "session", "device", "group"),
)
_FIELD = re.compile(r"\{(\w*)(?::(\w*))?\}")
# Where a name has more separators than the pattern, the take is the last of its parts.
_BODIES = {"take": r"[^/_\-]+", "text": "[^/]+", LABEL: "[^/]+"}
_KINDS = {"digits": r"(?<!\d)\d+(?!\d)", "letter": r"[^\W\d_]"}


def stem_of(name: str) -> str:
    """A path without its ending. In `ann.one.3`, the 3 is no ending."""
    stem, _, ending = name.rpartition(".")
    is_ending = stem and re.fullmatch(r"(?=.*[A-Za-z])[A-Za-z0-9]{1,5}", ending)
    return stem if is_ending or f".{ending.lower()}" in AUDIO_ENDINGS else name


def relative_name(path: Path, folder: Path) -> str:
    return unicodedata.normalize("NFC", path.relative_to(folder).as_posix())


def compiled(pattern: str) -> re.Pattern[str]:
    """To match a path's `stem_of`. `*` skips a part; a field may end in `:digits` or `:letter`."""
    stem = unicodedata.normalize("NFC", pattern).replace("\\", "/")
    if PurePosixPath(stem).suffix.lower() in (*AUDIO_ENDINGS, ".*"):
        stem = stem.rpartition(".")[0]
    parts, seen = [], set()
    for part in re.split(r"(\{[\w:]*\}|\*)", stem):
        written = _FIELD.fullmatch(part)
        if part in ("*", "{}"):
            parts.append("[^/]*?")
        elif written is None:
            parts.append(re.escape(part))
        elif (field := written[1]) not in FIELDS:
            raise UserError(f"corpus.pattern has {part}; its fields are {', '.join(FIELDS)}.")
        elif written[2] not in (None, *_KINDS):
            raise UserError(f"corpus.pattern has {part}; after a colon comes digits or letter.")
        else:
            body = _KINDS.get(written[2]) or _BODIES.get(field, "[^/]+?")
            parts.append(f"(?P={field})" if field in seen else f"(?P<{field}>{body})")
            seen.add(field)
    if not seen & {"speaker", "text", LABEL} or ("group" in seen and "speaker" not in seen):
        raise UserError(
            f"corpus.pattern needs {{speaker}} or {{text}} or {{label}}, as in {USUAL_PATTERN}."
        )
    return re.compile("".join(parts))


def fields_of(match: re.Match[str]) -> dict[str, str]:
    """A speaker's name begins with their group's."""
    fields = match.groupdict()
    if group := fields.pop("group", None):
        fields["speaker"] = f"{group}/{fields['speaker']}"
    return fields


def fields_in(path: Path, name: str, shape: re.Pattern[str], pattern: object) -> dict[str, Any]:
    """An utterance's fields, from its file's relative `name`."""
    if (match := shape.fullmatch(stem_of(name))) is None:
        raise UserError(f"{path}: does not match {pattern}; rename it, or set corpus.pattern")
    fields = {"speaker": "", "text": ""} | fields_of(match)
    if (split := fields.get("split", "")) and split.lower() not in SPLIT_NAMES:
        raise UserError(f"{path}: '{split}' is not train, val, enrol or test")
    labelled = {"attributes": {LABEL: fields.pop(LABEL)}} if LABEL in fields else {}
    return {**fields, "split": SPLIT_NAMES.get(split.lower(), ""), **labelled}
