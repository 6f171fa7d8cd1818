"""Audio that needs no labels, from any folder, file or manifest."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from sorilab.corpora import Utterance, read_manifest
from sorilab.corpora.corpus import SPLIT_NAMES
from sorilab.corpora.files import audio_files
from sorilab.corpora.inspection import inspect_utterances, names_of
from sorilab.runtime.audio.reading import SILENT, is_audio, seconds_of_file
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.files import find_file
from sorilab.runtime.ordering import thinned
from sorilab.runtime.terminal import log

# Longer files are read in pieces, so that there is no limit to their length.
_LONGEST_SECONDS, _PIECE_SECONDS = 40, 10


def recordings_at(where: str, key: str) -> list[Utterance]:
    """Those at the setting `key`. A manifest's rows have its splits, and a file its folder's."""
    path = find_file(Path.cwd(), where)
    if not path.exists():
        raise UserError(f"{key}={where} does not exist.")
    if path.is_dir():
        found = [Utterance(x, "", "", _split_of(x.relative_to(path))) for x in audio_files(path)]
    elif is_audio(path):
        found = [Utterance(path, "", "")]
    else:
        corpus = read_manifest(str(path))
        refuse_if_any(corpus.problems, f"{key} has problems")
        found = corpus.utterances
    named = (replace(x, name=f"{key}/{y}") for x, y in zip(found, names_of(found), strict=True))
    recordings, problems = inspect_utterances([y for x in named for y in _readable(x)])
    refuse_if_any([problem for problem in problems if SILENT not in problem], f"{key} has problems")
    if problems:
        log.info("Left out %d stretch(es) of digital silence in %s.", len(problems), key)
    if not recordings:
        raise UserError(f"{key}={where} holds no audio to train on.")
    return recordings


def unlabelled_recordings(where: str, key: str) -> list[Utterance]:
    """Without their labels. Where they have splits, only the training part."""
    recordings = recordings_at(where, key)
    found = [replace(x, speaker="", text="") for x in recordings if x.split in ("", "train")]
    if left := len(recordings) - len(found):
        log.info("Left out the %d rows of %s that are not for training.", left, key)
    if not found:
        raise UserError(f"{key}={where} holds no audio to train on.")
    return found


def _split_of(path: Path) -> str:
    return next((SPLIT_NAMES[x] for x in map(str.lower, path.parts[:-1]) if x in SPLIT_NAMES), "")


def _readable(recording: Utterance) -> list[Utterance]:
    try:
        end = recording.end or seconds_of_file(recording.path, recording.raw_rate)
    except UserError:
        # Inspection will say why.
        return [recording]
    seconds = end - recording.start
    if seconds <= _LONGEST_SECONDS:
        return [recording]
    return _cut(recording, seconds, _PIECE_SECONDS)


def _cut(recording: Utterance, seconds: float, length: float) -> list[Utterance]:
    count = max(round(seconds / length), 1)
    edges = (recording.start + np.linspace(0, seconds, count + 1)).round(3).tolist()
    return [
        replace(recording, start=x, end=y, name=f"{recording.name or recording.path}@{x:g}")
        for x, y in pairwise(edges)
    ]


def in_pieces(recordings: Sequence[Utterance], seconds: float, most: int) -> list[Utterance]:
    """Cut to about that length, and thinned evenly to `most`. Digital silence is left out."""
    pieces = [y for x in recordings for y in _cut(x, x.audio.seconds, seconds)]
    if len(pieces) > most:
        every, pieces = len(pieces), list(thinned(pieces, most))
        log.info("Taking %d of the %d pieces of unlabelled audio.", len(pieces), every)
    return inspect_utterances(pieces)[0] if pieces else []
