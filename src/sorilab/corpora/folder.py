"""`corpus=folder`: recordings whose paths say who said what."""

import re
import unicodedata
from pathlib import Path

from sorilab.corpora.corpus import Corpus, Utterance
from sorilab.corpora.files import audio_files, required_path
from sorilab.corpora.manifest import SPLIT_NAMES
from sorilab.errors import UserError
from sorilab.sound.reading import AUDIO_ENDINGS

USUAL_PATTERN = "{speaker}/{text}_{take}.wav"
_FIELDS = ("speaker", "text", "take", "split", "condition", "pair", "session", "device")


def read_folder(root: str | None = None, pattern: str = USUAL_PATTERN) -> Corpus:
    """Match every audio file below `root` to `pattern`, whatever its ending. `*` skips a part."""
    folder = required_path(root, "the folder of recordings")
    shape = _compiled(pattern)
    paths = audio_files(folder)
    if not paths:
        raise UserError(f"{folder} holds no audio files ({', '.join(AUDIO_ENDINGS)}).")
    utterances, problems = [], []
    for path in paths:
        name = unicodedata.normalize("NFC", path.relative_to(folder).as_posix())
        match = shape.fullmatch(name.rpartition(".")[0])
        fields = {"text": "", "split": ""} | (match.groupdict() if match else {})
        if match is None:
            problems.append(f"{path}: does not match {pattern}; rename it, or set corpus.pattern")
        elif fields["split"] and fields["split"].lower() not in SPLIT_NAMES:
            problems.append(f"{path}: '{fields['split']}' is not train, val, enrol or test")
        else:
            fields["split"] = SPLIT_NAMES.get(fields["split"].lower(), "")
            labels = {key: fields.get(key, "") for key in _FIELDS}
            utterances.append(Utterance(path, name=name, **labels))  # type: ignore[arg-type]
    return Corpus(utterances, problems)


def _compiled(pattern: str) -> re.Pattern[str]:
    stem = unicodedata.normalize("NFC", pattern).replace("\\", "/")
    if Path(stem).suffix.lower() in (*AUDIO_ENDINGS, ".*"):
        stem = stem.rpartition(".")[0]
    parts, seen = [], set()
    for part in re.split(r"(\{\w*\}|\*)", stem):
        field = part[1:-1] if re.fullmatch(r"\{\w*\}", part) else None
        if part == "*" or field == "":
            parts.append("[^/]*?")
        elif field is None:
            parts.append(re.escape(part))
        elif field not in _FIELDS:
            raise UserError(f"corpus.pattern has {part}; its fields are {', '.join(_FIELDS)}.")
        else:
            # Where a name has more separators than the pattern, the take is the last of its parts.
            body = r"[^/_\-]+" if field == "take" else "[^/]+" if field == "text" else "[^/]+?"
            parts.append(f"(?P={field})" if field in seen else f"(?P<{field}>{body})")
            seen.add(field)
    if "speaker" not in seen:
        raise UserError(f"corpus.pattern needs {{speaker}} in it, as in {USUAL_PATTERN}.")
    return re.compile("".join(parts))
