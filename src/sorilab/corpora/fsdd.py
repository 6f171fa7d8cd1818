"""`corpus=fsdd`: the Free Spoken Digit Dataset."""

import re

from sorilab.corpora.corpus import Corpus
from sorilab.corpora.download import Source, downloaded
from sorilab.corpora.files import list_files, required_path
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.errors import UserError

_CLIP = re.compile(r"(?P<digit>\d)_(?P<speaker>.+)_(?P<take>\d+)")
_PUBLISHED_TEST_TAKES = range(5)
_SOURCE = Source(
    "fsdd",
    "Jakobovski/free-spoken-digit-dataset",
    "26eb9aaf76e81b692f806f9140c2d2777410d7a1",
    3000,
    "374bc64f73a06ffad2db2ae5",
)


def read_fsdd(root: str | None = None) -> Corpus:
    """Read the Free Spoken Digit Dataset.

    Args:
        root: The folder of `recordings/<digit>_<speaker>_<take>.wav`; by default it is downloaded.

    Returns:
        The corpus.
    """
    folder = required_path(
        root or downloaded(_SOURCE, read_fsdd), "the folder that holds recordings/"
    )
    listing = list_files(folder if folder.name == "recordings" else folder / "recordings")
    if not (paths := listing.audio):
        raise UserError(f"{folder} is not the fsdd corpus: it has no audio in recordings/.")
    utterances, problems = [], []
    for path in paths:
        if clip := _CLIP.fullmatch(path.stem):
            split = "test" if int(clip["take"]) in _PUBLISHED_TEST_TAKES else "train"
            utterances.append(
                Utterance(path, clip["speaker"], clip["digit"], split, clip["take"], name=path.stem)
            )
        else:
            problems.append(f"{path}: not named <digit>_<speaker>_<take>; rename or remove it")
    return Corpus(utterances, problems, notes=listing.notes(folder))
