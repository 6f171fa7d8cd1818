"""Clips that are clipped, cut off, or without speech."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sorilab.corpora import Utterance
from sorilab.results.findings import CLIPPED, CUT_OFF, NO_SPEECH, Finding
from sorilab.sound.voice_activity import holds_a_voice
from sorilab.threads import map_threads

_FRAME_SECONDS, _SPEECH_RANGE_DB = 0.02, 25
_CLIPPED_SHARE, _LOUD_EDGE_DB = 0.02, -6
# If more clips than this are loud at an edge, the corpus was trimmed on purpose.
_TRIMMED_SHARE = 0.2


class _Measures(NamedTuple):
    clipped: float
    """The share of the speech's samples that lie flat at an extreme."""
    edge_db: float
    """The louder end's level, below the peak's."""
    has_voice: bool


def signal_faults(utterances: Sequence[Utterance]) -> Iterator[Finding]:
    measures = map_threads(_measure, utterances)
    is_trimmed = np.mean([x.edge_db > _LOUD_EDGE_DB for x in measures]) > _TRIMMED_SHARE
    for each, own in zip(utterances, measures, strict=True):
        labels = each.name, each.speaker, each.text
        if own.clipped > _CLIPPED_SHARE:
            yield Finding(*labels, CLIPPED, "", min(5 * own.clipped, 1))
        if not own.has_voice:
            yield Finding(*labels, NO_SPEECH, "", 1)
        elif own.edge_db > _LOUD_EDGE_DB and not is_trimmed:
            yield Finding(*labels, CUT_OFF, "", 1 - own.edge_db / _LOUD_EDGE_DB / 2)


def _measure(utterance: Utterance) -> _Measures:
    sound = utterance.read()
    samples = sound.samples[sound.samples.std(axis=1).argmax()]
    width = min(round(_FRAME_SECONDS * sound.rate), len(samples))
    frames = np.lib.stride_tricks.sliding_window_view(samples, width)
    powers = np.append(frames[::width].var(axis=1), frames[-1].var()) + 1e-20
    levels = 10 * np.log10(powers / powers.max())
    extreme = (samples >= 0.995 * samples.max()) | (samples <= 0.995 * samples.min())
    flat = np.count_nonzero(extreme[1:] & extreme[:-1])
    share = flat / (width * np.count_nonzero(levels > -_SPEECH_RANGE_DB))
    return _Measures(float(share), float(levels[[0, -1]].max()), holds_a_voice(samples, sound.rate))
