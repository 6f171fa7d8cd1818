"""Faults of the recordings themselves: clipping, cut ends, no speech, and copies."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.signal

from sorilab.apps.audit.learning import clips_by
from sorilab.corpora import Utterance
from sorilab.data import Clip
from sorilab.frontends import Fbank
from sorilab.results.findings import CLIPPED, CUT_OFF, DUPLICATE, LEAK, NO_SPEECH, Finding
from sorilab.runtime.audio.speech import holds_a_voice
from sorilab.runtime.cosines import unit
from sorilab.runtime.threads import map_threads
from sorilab.sound.levels import CLIPPED_SHARE, Levels, levels_of, loudest_channel

_LOUD_EDGE_DB = -6
# If more clips than this are loud at an edge, the corpus was trimmed on purpose.
_TRIMMED_SHARE = 0.2
# The band that every codec and telephone keeps.
_RATE, _BAND_HZ = 8000, (300, 3200)
_SEGMENTS, _NEIGHBOURS, _ROWS_AT_ONCE = 8, 2, 1000
_ALIKE_OUTLINES = 0.9
# Two takes by one speaker never keep in step from one pitch period to the next for a whole word.
_ALIKE_WAVEFORMS = 0.87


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


def near_duplicates(utterances: Sequence[Utterance]) -> Iterator[Finding]:
    """Outlines of the spectrum propose a few pairs, and their waveforms decide."""
    frontend = Fbank(sample_rate=_RATE, bands=20, low_hz=_BAND_HZ[0], high_hz=_BAND_HZ[1])
    clips = [clip for clip in clips_by(frontend, utterances) if clip.length]
    if len(clips) < 2:
        return
    outlines = np.array([*map(_outline, clips)])
    outlines, pairs = unit(outlines - outlines.mean(axis=0) * (len(clips) > 20)), set()
    for start in range(0, len(clips), _ROWS_AT_ONCE):
        likeness = outlines[start : start + _ROWS_AT_ONCE] @ outlines.T
        np.fill_diagonal(likeness[:, start:], -1)
        for row, nearest in enumerate(np.argsort(-likeness, axis=1)[:, :_NEIGHBOURS]):
            close = nearest[likeness[row, nearest] > _ALIKE_OUTLINES].tolist()
            pairs |= {(min(start + row, x), max(start + row, x)) for x in close}
    found: dict[str, Finding] = {}
    compared = [(clips[one], clips[other]) for one, other in sorted(pairs)]
    for pair, score in zip(compared, map_threads(_correlation, compared), strict=True):
        first, copy = (clip.example.sources[0] for clip in pair)
        is_pair = first.pair and first.pair == copy.pair
        kind = LEAK if first.split != copy.split else DUPLICATE
        if score > _ALIKE_WAVEFORMS and not is_pair and (copy.name not in found or kind == LEAK):
            found[copy.name] = Finding(copy.name, copy.speaker, copy.text, kind, first.name, score)
    yield from found.values()


def _outline(clip: Clip) -> np.ndarray:
    """The spectrum over equal shares of the clip's loudness, which silence and gain do not move."""
    levels = np.maximum(clip.frames - clip.frames.max(), -8)
    weights = np.exp(clip.frames - clip.frames.max()).sum(axis=1) ** 0.75
    places = (np.cumsum(weights) - weights / 2) / weights.sum() * _SEGMENTS - 0.5
    shares = np.maximum(1 - np.abs(places - np.arange(_SEGMENTS)[:, None]), 1e-6) * weights
    return (shares @ levels / shares.sum(axis=1, keepdims=True)).ravel()


def _correlation(pair: tuple[Clip, Clip]) -> float:
    band = scipy.signal.butter(4, _BAND_HZ, "bandpass", fs=_RATE, output="sos")
    # Pre-emphasis, or one strong harmonic would be all that is compared.
    one, other = (
        scipy.signal.sosfilt(band, np.diff(x.example.render(_RATE).mean(axis=0))) for x in pair
    )
    # The envelope's peak, as codecs and filters shift the phase.
    peak = np.abs(scipy.signal.hilbert(scipy.signal.correlate(one, other, method="fft"))).max()
    return min(float(peak / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-20)), 1)
