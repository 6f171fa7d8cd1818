"""`corpus=librispeech`: LibriSpeech's layout (Panayotov et al., 2015)."""

import re
from pathlib import Path

from sorilab.corpora.corpus import SPLIT_NAMES, Corpus
from sorilab.corpora.files import list_files, required_path
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.errors import UserError
from sorilab.runtime.text_files import read_text

_CLIP = re.compile(r"(?P<speaker>[^-]+)-(?P<chapter>[^-]+)-\d+")


def read_librispeech(root: str | None = None) -> Corpus:
    """Read LibriSpeech, whose chapters become sessions.

    Args:
        root: A subset; or the folder of several, whose names then give the split.

    Returns:
        The corpus.
    """
    folder = required_path(root, "the folder of a subset such as dev-other, or the one above")
    listing = list_files(folder)
    transcripts = [other for other in listing.others if other.name.endswith(".trans.txt")]
    if not transcripts:
        raise UserError(f"{folder} is not in LibriSpeech's layout: it has no .trans.txt files.")
    corpus, texts = Corpus([]), dict[Path, tuple[str, str]]()
    for path in transcripts:
        for number, line in enumerate(read_text(path).split("\n"), start=1):
            if words := line.split():
                place, clip = f"{path.name} line {number}", path.parent / words[0]
                if clip in texts:
                    corpus.problems.append(f"{place}: {words[0]} is listed twice")
                texts.setdefault(clip, (place, " ".join(words[1:])))
    splits = {x: _split(x) for x in listing.audio}
    is_divided = all(splits.values()) and len(set(splits.values())) > 1
    for path in listing.audio:
        place, text = texts.pop(path.with_suffix(""), ("", ""))
        if not (named := _CLIP.fullmatch(path.stem)):
            corpus.problems.append(f"{path}: not named <speaker>-<chapter>-<number>")
        elif not text:
            corpus.problems.append(f"{path}: no transcript")
        else:
            labels = named["speaker"], text, splits[path] * is_divided
            own = Utterance(path, *labels, name=path.stem, place=place, session=named["chapter"])
            corpus.utterances.append(own)
    corpus.problems.extend(f"{place}: no recording of {x.name}" for x, (place, _) in texts.items())
    others = sorted(set(listing.others) - set(transcripts))
    corpus.notes.extend(listing._replace(others=others).notes(folder))
    return corpus


def _split(recording: Path) -> str:
    subset = recording.parent.parent.parent.name
    return SPLIT_NAMES.get(subset.partition("-")[0].lower(), "")
