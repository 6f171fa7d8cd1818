"""Audio that needs no labels, from any folder, file or manifest."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from sorilab.corpora import Utterance, read_manifest
from sorilab.corpora.files import audio_files, find_file
from sorilab.corpora.inspection import inspect_utterances
from sorilab.errors import UserError, refuse_if_any
from sorilab.ordering import thinned
from sorilab.sound.headers import is_audio
from sorilab.terminal import log


def unlabelled_recordings(where: str, key: str) -> list[Utterance]:
    """Those at the setting `key`. Of a manifest that has splits, only its training part."""
    path = find_file(Path.cwd(), where)
    if not path.exists():
        raise UserError(f"{key}={where} does not exist.")
    if path.is_dir() or is_audio(path):
        found = [Utterance(x, "", "") for x in (audio_files(path) if path.is_dir() else [path])]
    else:
        corpus = read_manifest(str(path))
        refuse_if_any(corpus.problems, f"{key} has problems")
        found = [each for each in corpus.utterances if each.split in ("", "train")]
        if left := len(corpus.utterances) - len(found):
            log.info("Left out the %d rows of %s that are not for training.", left, key)
    if not found:
        raise UserError(f"{key}={where} holds no audio to train on.")
    recordings, problems = inspect_utterances([replace(x, speaker="", text="") for x in found])
    refuse_if_any(problems, f"{key} has problems")
    return recordings


def in_pieces(recordings: Sequence[Utterance], seconds: float, most: int) -> list[Utterance]:
    """Cut to about that length, and thinned evenly to `most`. Digital silence is left out."""
    pieces = []
    for each in recordings:
        count = max(round(each.audio.seconds / seconds), 1)
        edges = (each.start + np.linspace(0, each.audio.seconds, count + 1)).round(3).tolist()
        pieces += [
            replace(each, start=x, end=y, name=f"{each.name or each.path}@{x:g}")
            for x, y in pairwise(edges)
        ]
    if len(pieces) > most:
        every, pieces = len(pieces), list(thinned(pieces, most))
        log.info("Taking %d of the %d pieces of unlabelled audio.", len(pieces), every)
    return inspect_utterances(pieces)[0] if pieces else []
