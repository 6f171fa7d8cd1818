"""`corpus=audiomnist`: English digits by 60 speakers (Becker et al.)."""

from sorilab.corpora.corpus import Corpus
from sorilab.corpora.download import Source, downloaded
from sorilab.corpora.files import required_path
from sorilab.corpora.folder import read_folder

_SOURCE = Source(
    "audiomnist",
    "soerenab/AudioMNIST",
    "6c5eb77d8e9242d6ce31af807f0409d36a246f51",
    utterances=30_000,
)


def read_audiomnist(root: str | None = None) -> Corpus:
    """Read AudioMNIST, which has no fixed split.

    Args:
        root: The folder of `data/<speaker>/<digit>_<speaker>_<take>.wav`; by default it is
            downloaded.

    Returns:
        The corpus.
    """
    folder = required_path(
        root or downloaded(_SOURCE, read_audiomnist), "the folder that holds data/"
    )
    recordings = folder / "data" if (folder / "data").is_dir() else folder
    return read_folder(str(recordings), "{speaker}/{text}_{speaker}_{take}.wav")
