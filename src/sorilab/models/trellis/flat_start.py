"""A first segmentation that needs no model and no word boundaries."""

from collections.abc import Sequence

import numpy as np

from sorilab.data import Clip
from sorilab.models.scaling import is_loud
from sorilab.runtime.decoding.units import Chain, Units
from sorilab.terminal import log

_MARGIN_FRAMES = 3
_FRAMES_PER_STATE = 4
FEWEST_STATES, _MOST_STATES = 3, 16


def speech_span(clip: Clip) -> tuple[int, int]:
    loud = np.flatnonzero(is_loud(clip))
    return max(loud[0] - _MARGIN_FRAMES, 0), min(loud[-1] + 1 + _MARGIN_FRAMES, clip.length)


def even_states(clip: Clip, words: Sequence[str], units: Units) -> np.ndarray:
    """Share the speech evenly between the transcript's states, and the rest between silence's."""
    chain = [state for word in words for state in units.words[word][0]]
    start, stop = speech_span(clip) if units.silence else (0, clip.length)
    if stop - start < len(chain):
        start, stop = 0, clip.length
    parts = [(units.silence, start), (chain, stop - start), (units.silence, clip.length - stop)]
    return np.concatenate([_evenly(states, frames) for states, frames in parts if frames])


def even_paths(
    clips: Sequence[Clip], transcripts: Sequence[Sequence[str]], units: Units
) -> list[np.ndarray]:
    return [even_states(*each, units) for each in zip(clips, transcripts, strict=True)]


def states_per_word(
    clips: Sequence[Clip], transcripts: Sequence[Sequence[str]], asked: int | None
) -> dict[str, int]:
    """As `asked`, or one for about every four frames; but never more than a clip has room for."""
    lengths: dict[str, list[float]] = {}
    room: dict[str, int] = {}
    for clip, words in zip(clips, transcripts, strict=True):
        start, stop = speech_span(clip)
        for word in words:
            lengths.setdefault(word, []).append((stop - start) / len(words))
            # A phrase that is one class has as many as its words would.
            most = asked or _MOST_STATES * len(word.split())
            room[word] = min(room.get(word, most), clip.length // len(words))
    if asked and (cramped := [word for word, states in room.items() if states < asked]):
        log.warning("Said too quickly for %d states, so given fewer: %s", asked, ", ".join(cramped))
    return {
        word: min(
            asked or max(round(np.median(own) / _FRAMES_PER_STATE), FEWEST_STATES), room[word]
        )
        for word, own in lengths.items()
    }


def _evenly(chain: Chain, frames: int) -> np.ndarray:
    return np.array(chain)[np.arange(frames) * len(chain) // frames]
