"""Clips that are clipped, cut off, or without speech."""

from collections.abc import Iterator, Sequence

import numpy as np

from sorilab.corpora import Utterance
from sorilab.results.findings import CLIPPED, CUT_OFF, NO_SPEECH, Finding
from sorilab.sound.levels import CLIPPED_SHARE, Levels, levels_of, loudest_channel
from sorilab.sound.voice_activity import holds_a_voice
from sorilab.threads import map_threads

_LOUD_EDGE_DB = -6
# If more clips than this are loud at an edge, the corpus was trimmed on purpose.
_TRIMMED_SHARE = 0.2


def signal_faults(utterances: Sequence[Utterance]) -> Iterator[Finding]:
    measures = map_threads(_measure, utterances)
    is_trimmed = np.mean([x.edge_db > _LOUD_EDGE_DB for x, _ in measures]) > _TRIMMED_SHARE
    for each, (own, has_voice) in zip(utterances, measures, strict=True):
        labels = each.name, each.speaker, each.text
        if own.clipped > CLIPPED_SHARE:
            yield Finding(*labels, CLIPPED, "", min(5 * own.clipped, 1))
        if not has_voice:
            yield Finding(*labels, NO_SPEECH, "", 1)
        elif own.edge_db > _LOUD_EDGE_DB and not is_trimmed:
            yield Finding(*labels, CUT_OFF, "", 1 - own.edge_db / _LOUD_EDGE_DB / 2)


def _measure(utterance: Utterance) -> tuple[Levels, bool]:
    """Also whether it has a voice."""
    sound = utterance.read()
    samples = loudest_channel(sound)
    return levels_of(samples, sound.rate), holds_a_voice(samples, sound.rate)
