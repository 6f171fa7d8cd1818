"""`corpus=kaldi`: data folders with `wav.scp`, `utt2spk`, and perhaps `text` and `segments`."""

import re
from pathlib import Path

from sorilab.corpora.corpus import SPLIT_NAMES, Corpus
from sorilab.corpora.files import required_path
from sorilab.corpora.manifest import seconds
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import find_file
from sorilab.runtime.terminal import log
from sorilab.runtime.text_files import read_text

# A key's line, for messages, and the rest of that line.
Table = dict[str, tuple[str, str]]
# The defaults of Kaldi's extract-segments.
_MOST_OVERSHOOT_SECONDS, _SHORTEST_SECONDS = 0.5, 0.1


def read_kaldi(root: str | None = None, encoding: str | None = None) -> Corpus:
    """Read Kaldi's data folders.

    Args:
        root: One data folder, or the one above `train`, `dev`, `enroll` and `test`.
        encoding: That of its text files; by default it is detected.

    Returns:
        The corpus.

    Example:
        ```python
        Path("wav.scp").write_text("first recordings/s00/3_1.wav")
        Path("text").write_text("first three")
        Path("utt2spk").write_text("first Ann")
        print(sorilab.corpora.read_kaldi(".").utterances)
        ```
    """
    folder = required_path(root, "a Kaldi data folder, or the folder that holds train/ and test/")
    parts = {folder: ""} if (folder / "wav.scp").exists() else _split_folders(folder)
    corpus = Corpus([])
    for part, split in parts.items():
        _read_part(part, split, encoding, corpus)
    return corpus


def _split_folders(folder: Path) -> dict[Path, str]:
    found = sorted(path.parent for path in folder.glob("*/wav.scp"))
    parts = {
        path: SPLIT_NAMES[path.name.lower()] for path in found if path.name.lower() in SPLIT_NAMES
    }
    if not parts:
        raise UserError(f"{folder} has no wav.scp, and no train/ or test/ folder with one.")
    for path in found:
        if path not in parts:
            log.warning("Left out %s: its name is not train, dev, enroll or test.", path)
    return parts


def _read_part(folder: Path, split: str, encoding: str | None, corpus: Corpus) -> None:
    def table(name: str, required: bool = True) -> Table:
        wanted = required or (folder / name).exists()
        return _table(folder / name, encoding, corpus.problems) if wanted else {}

    recordings, speakers = table("wav.scp"), table("utt2spk")
    texts, segments = table("text", required=False), table("segments", required=False)
    listed = segments or recordings
    for name, (place, entry) in listed.items():
        try:
            recording, start, end, channel = (
                _segment(entry) if segments else (name, 0.0, None, None)
            )
            for needed, key, lines in (
                ("wav.scp", recording, recordings),
                ("utt2spk", name, speakers),
            ):
                if not lines.get(key, ("", ""))[1]:
                    raise UserError(f"{needed} has nothing for {key}")
            if texts and name not in texts:
                raise UserError(f"text has nothing for {name}")
            path, text = _audio_path(folder, recordings[recording][1]), texts.get(name, ("", ""))[1]
            corpus.utterances.append(
                Utterance(
                    path,
                    speakers[name][1],
                    text,
                    split,
                    start=start,
                    end=end,
                    name=name,
                    place=place,
                    channel=channel,
                    slack=_MOST_OVERSHOOT_SECONDS,
                )
            )
        except UserError as error:
            corpus.problems.append(f"{place}: {error}")
    for name, (place, _) in (texts | speakers).items():
        if name not in listed:
            corpus.problems.append(
                f"{place}: {name} is not in {'segments' if segments else 'wav.scp'}"
            )


def _table(path: Path, encoding: str | None, problems: list[str]) -> Table:
    table: Table = {}
    for number, line in enumerate(read_text(path, encoding).split("\n"), start=1):
        if parts := line.split(maxsplit=1):
            place = f"{path.parent.name}/{path.name} line {number}"
            if parts[0] in table:
                problems.append(f"{place}: {parts[0]} is listed twice")
            table.setdefault(parts[0], (place, "".join(parts[1:]).strip()))
    return table


def _segment(entry: str) -> tuple[str, float, float | None, int | None]:
    if len(parts := entry.split()) not in (3, 4) or not all(part.isdecimal() for part in parts[3:]):
        raise UserError(
            "a segment is utterance, recording, start, end, and perhaps a channel from 0"
        )
    start = seconds(parts[1], "start")
    end = None if re.fullmatch(r"-1(\.0*)?", parts[2]) else seconds(parts[2], "end")
    if end is not None and end <= start:
        raise UserError(f"end ({end:g}) is not after start ({start:g})")
    if end is not None and end - start < _SHORTEST_SECONDS - 1e-9:
        raise UserError(f"shorter than {_SHORTEST_SECONDS} s, so Kaldi would skip it")
    return parts[0], start, end, int(parts[3]) if parts[3:] else None


def _audio_path(folder: Path, entry: str) -> Path:
    if entry.endswith("|"):
        raise UserError(
            f"'{entry}' is a command, and commands are never run; convert the audio and list the "
            "files (SPHERE and FLAC are read as they are)"
        )
    # Kaldi resolves paths from the recipe's folder, which is usually two above.
    candidates = [find_file(base, entry) for base in (folder, *folder.parents[:2], Path.cwd())]
    return next((path for path in candidates if path.is_file()), candidates[0])
