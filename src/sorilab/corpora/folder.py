"""`corpus=folder`: recordings whose paths say who said what."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sorilab.corpora.corpus import LABEL, NONE_NAMES, SPLIT_NAMES, Corpus, is_named_none
from sorilab.corpora.files import list_files, required_path
from sorilab.corpora.labels import has_labels, read_labels
from sorilab.corpora.librispeech import read_librispeech
from sorilab.corpora.manifest import read_manifest
from sorilab.corpora.pattern_choice import Choice, choose_pattern, none_kind, offers
from sorilab.corpora.patterns import USUAL_PATTERN, compiled, fields_in, relative_name
from sorilab.corpora.tables.rows import audiofolder_tables
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.errors import UserError, some_of

__all__ = ["USUAL_PATTERN", "read_folder"]


def read_folder(
    root: str | None = None, pattern: str | None = None, none: Sequence[str] = NONE_NAMES
) -> Corpus:
    """Read every audio file below a folder, with labels from the paths.

    Args:
        root: The folder.
        pattern: Such as `{speaker}/{text}_{take}.wav`, whatever the files' ending. By default it is
            inferred from the names, if only one is plausible.
        none: The names of folders whose clips are "none of these", and need match no pattern.

    Returns:
        The corpus.

    Example:
        ```python
        corpus = sorilab.corpora.read_folder("recordings")
        print(len(corpus.utterances), corpus.problems)
        ```
    """
    folder = required_path(root, "the folder of recordings")
    listing = list_files(folder)
    notes, names = listing.notes(folder), [relative_name(each, folder) for each in listing.audio]
    if not names:
        raise UserError(" ".join([f"{folder} holds no audio files.", *notes]))
    if not pattern and any(other.name.endswith(".trans.txt") for other in listing.others):
        return _told(read_librispeech(str(folder)), "librispeech")
    choice = Choice(pattern) if pattern else choose_pattern(folder, names, none)
    if not pattern and listing.others and (described := _described_layout(folder)):
        kind, read = described
        if not choice.has_speakers:
            return _told(read(str(folder)), kind)
        notes.append(f"The files beside the recordings would be read with corpus={kind}.")
    if not choice.pattern:
        raise UserError("\n".join(choice.notes))
    corpus = _matched(dict(zip(names, listing.audio, strict=True)), choice.pattern, none)
    if len(corpus.problems) > len(corpus.utterances) and (likeliest := offers(names)):
        notes.append("\n".join(["The likeliest patterns are:", *likeliest]))
    return replace(
        corpus,
        notes=[*choice.notes, *corpus.notes, *notes],
        speakers_may_be_words=choice.may_be_words,
    )


def _described_layout(folder: Path) -> tuple[str, Callable[[str], Corpus]] | None:
    """Where other files say what the names do not."""
    if audiofolder_tables(folder):
        return "manifest", read_manifest
    return ("labels", read_labels) if has_labels(folder) else None


def _told(corpus: Corpus, kind: str) -> Corpus:
    return replace(corpus, notes=[f"The folder is read as corpus={kind}.", *corpus.notes])


def _matched(paths: dict[str, Path], pattern: str, none: Sequence[str]) -> Corpus:
    shape, corpus = compiled(pattern), Corpus([])
    # Among labels, "noise" is one like any other.
    kinds = {name: none_kind(name, none) * (LABEL not in shape.groupindex) for name in paths}
    found: dict[str, dict[str, Any] | UserError] = {}
    for name, path in paths.items():
        try:
            found[name] = fields_in(path, name, shape, pattern)
        except UserError as error:
            found[name] = error
    texts = {x["text"] for name, x in found.items() if isinstance(x, dict) and not kinds[name]}
    spoken = []
    for name, fields in found.items():
        # In `unknown/yes_1.wav` it is the speaker who is unknown, and the word is known.
        known = texts if is_named_none(kinds[name], ["unknown"]) else set()
        if isinstance(fields, dict) and (
            not kinds[name] or fields["text"] in {*known, kinds[name]}
        ):
            spoken += [name] * (fields["text"] in known)
            corpus.utterances.append(Utterance(paths[name], name=name, **fields))
        elif kinds[name]:
            split = SPLIT_NAMES.get(name.partition("/")[0].lower(), "")
            corpus.none.append(Utterance(paths[name], "", kinds[name], split, name=name))
        else:
            corpus.problems.append(str(fields))
    if spoken:
        corpus.notes.append(f"Taken as words by an unknown speaker: {some_of(spoken)}.")
    return corpus
