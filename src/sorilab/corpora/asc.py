"""`corpus=asc`: the Arabic Speech Commands dataset (Ghandoura, Hjabo and Al Dakkak, 2021)."""

import csv
import re
from typing import Literal

from sorilab.corpora.corpus import Corpus
from sorilab.corpora.download import Source, downloaded
from sorilab.corpora.files import either_ending, required_path
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.errors import UserError
from sorilab.runtime.text_files import read_text

_DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_CLIP = re.compile(r"dataset/(?P<word>[^/]+)/(?P<speaker>\w+)_NO_(?P<take>\d+)\.\w+")
_SOURCE = Source(
    "asc",
    "abdulkaderghandoura/arabic-speech-commands-dataset",
    "72f3438212ff6cf8fbe5ae8068361840646429bd",
    3000,
    "1c38fd5e048b0b73fc449d5e",
)


def read_asc(root: str | None = None, words: Literal["digits", "all"] = "digits") -> Corpus:
    """Read the Arabic Speech Commands, with their published split.

    Args:
        root: The folder of `train.csv`, `val.csv` and `test.csv`; by default it is downloaded.
        words: The ten digits, or all the words.

    Returns:
        The corpus.
    """
    folder = required_path(
        root or downloaded(_SOURCE, read_asc), "the folder that holds train.csv and dataset/"
    )
    utterances, problems = [], []
    for split in ("train", "val", "test"):
        table = folder / f"{split}.csv"
        if not table.is_file():
            raise UserError(f"{folder} is not the asc corpus: it has no {table.name}.")
        for line, row in enumerate(csv.DictReader(read_text(table).splitlines()), start=2):
            clip = _CLIP.fullmatch(row.get("file") or "")
            if clip is None:
                problems.append(f"{table} line {line}: not dataset/<word>/<speaker>_NO_<take>.wav")
            elif words == "all" or clip["word"] in _DIGITS:
                path, name = either_ending(folder / clip[0]), clip[0].rpartition(".")[0]
                utterances.append(
                    Utterance(path, clip["speaker"], clip["word"], split, clip["take"], name=name)
                )
    roles = {x.speaker: "enrolled" if x.split == "train" else "background" for x in utterances}
    return Corpus(utterances, problems, string_roles=roles)
