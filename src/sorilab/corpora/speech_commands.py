"""`corpus=speech_commands`: Speech Commands 0.01 or 0.02 (Warden, 2018)."""

import re
from collections.abc import Sequence
from typing import Literal

from sorilab.corpora.corpus import NONE_NAMES, Corpus
from sorilab.corpora.files import list_files, required_path
from sorilab.corpora.pattern_choice import none_kind
from sorilab.corpora.patterns import relative_name, stem_of
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.text_files import read_text

_CLIP = re.compile(r"(?P<word>[^/]+)/(?P<speaker>[^/_]+)_nohash_(?P<take>\d+)")
_LISTS = {"val": "validation_list.txt", "test": "testing_list.txt"}
_NOISE = "_background_noise_"
_WORDS = {
    "commands": "yes no up down left right on off stop go".split(),
    "digits": "zero one two three four five six seven eight nine".split(),
}


def read_speech_commands(
    root: str | None = None,
    words: Literal["all", "commands", "digits"] | list[str] = "all",
    none: Sequence[str] = NONE_NAMES,
) -> Corpus:
    """Read Speech Commands. Its published lists give validation and test, and the rest trains.

    Args:
        root: The corpus's folder.
        words: A named set of its words, or a list.
        none: The names of folders or texts that are "none of these".

    Returns:
        The corpus.
    """
    folder = required_path(
        root, "the folder that holds testing_list.txt and a folder for each word"
    )
    lists = {split: folder / name for split, name in _LISTS.items() if (folder / name).exists()}
    splits = {stem_of(x): split for split, path in lists.items() for x in read_text(path).split()}
    wanted = words if isinstance(words, list) else _WORDS.get(words)
    listing, utterances, problems, found = list_files(folder), [], [], set()
    nothing = []
    for path in listing.audio:
        name = stem_of(relative_name(path, folder))
        found.add(name)
        if clip := _CLIP.fullmatch(name):
            split = splits.get(name, "train" if lists else "")
            if wanted is None or clip["word"] in wanted:
                utterances.append(
                    Utterance(path, clip["speaker"], clip["word"], split, clip["take"], name=name)
                )
        elif kind := none_kind(name, none):
            nothing.append(Utterance(path, "", kind, splits.get(name, ""), name=name))
        elif not name.startswith(f"{_NOISE}/"):
            problems.append(
                f"{path}: not named <word>/<speaker>_nohash_<take>; rename or remove it"
            )
    present = {utterance.text for utterance in utterances}
    if missing := [x for x in wanted or [] if x not in present] or ["any word"] * (not present):
        raise UserError(f"{folder} has no Speech Commands clips of {some_of(missing)}.")
    problems += [
        f"{name}: in {_LISTS[split]}, but no such file"
        for name, split in splits.items()
        if name not in found and name.partition("/")[0] in present
    ]
    others = [other for other in listing.others if other not in lists.values()]
    notes = listing._replace(others=others).notes(folder)
    if len(lists) < len(_LISTS):
        absent = " or ".join(name for split, name in _LISTS.items() if split not in lists)
        notes.append(f"There is no {absent}, so the split is not the published one.")
    noise = folder / _NOISE if (folder / _NOISE).is_dir() else None
    if noise:
        notes.append(f"{_NOISE} is no word: it is the noise of data.snr.")
    return Corpus(utterances, problems, notes=notes, noise=noise, none=nothing)
