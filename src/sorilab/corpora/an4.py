"""`corpus=an4`: Carnegie Mellon University's census database of continuous English."""

import re
from pathlib import PurePosixPath

from sorilab.corpora.corpus import Corpus
from sorilab.corpora.download import Source, downloaded
from sorilab.corpora.files import either_ending, required_path
from sorilab.corpora.spelling import read_lexicon
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.errors import UserError
from sorilab.runtime.text_files import read_text

# The training transcripts have sentence marks, and the test ones do not.
_TRANSCRIPT = re.compile(r"^(?:<s>)?(?P<text>.*?)(?:</s>)? *\((?P<name>[^()]+)\) *$", re.MULTILINE)
_SOURCE = Source(
    "an4",
    "cmusphinx/an4",
    "b567d132f43304e70a2b2eca6077f22255311812",
    1078,
    "b52d1dfbdceea83ba6976fab",
)


def read_an4(root: str | None = None) -> Corpus:
    """Read AN4, with its published split and its lexicon.

    Args:
        root: The folder of `etc/` and `wav/`; by default it is downloaded.

    Returns:
        The corpus.
    """
    folder = required_path(
        root or downloaded(_SOURCE, read_an4), "the folder that holds etc/ and wav/"
    )
    if not (folder / "etc" / "an4.dic").is_file():
        raise UserError(f"{folder} is not the an4 corpus: it has no etc/an4.dic.")
    utterances, problems = [], []
    for split in ("train", "test"):
        transcripts = folder / "etc" / f"an4_{split}.transcription"
        texts = {
            line["name"]: line["text"] for line in _TRANSCRIPT.finditer(read_text(transcripts))
        }
        for clip in map(PurePosixPath, read_text(transcripts.with_suffix(".fileids")).split()):
            if clip.name not in texts:
                problems.append(f"{transcripts}: no transcript of {clip.name}")
                continue
            path = either_ending(folder / "wav" / f"{clip}.wav")
            utterances.append(
                Utterance(path, clip.parent.name, texts[clip.name], split, name=clip.name)
            )
    return Corpus(utterances, problems, lexicon=read_lexicon(folder / "etc" / "an4.dic"))
