"""`frontend.select`: the F-ratio of each column, within the states of a quick alignment.

Over a whole clip every delta averages zero, and so would seem to tell nothing.
"""

from collections.abc import Sequence

import numpy as np

from sorilab.data import Clip, Goal
from sorilab.frontends.selection import best_columns, highest
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.models.scaling import scaled, standard_scale
from sorilab.models.trellis.blocks import aligned_states, pack, transcript_graphs
from sorilab.models.trellis.flat_start import even_paths
from sorilab.models.trellis.model import UNTRANSCRIBED
from sorilab.models.trellis.reestimation import path_statistics, stay_chances
from sorilab.models.trellis.units import whole_words
from sorilab.ordering import distinct

_STATES, _SILENCE_STATES, _ROUNDS, _VARIANCE_FLOOR = 7, 1, 4, 0.05


def selected_columns(clips: Sequence[Clip], goal: Goal, count: int) -> list[int]:
    """For words the states are the classes. Speakers are compared within each state."""
    frames = np.concatenate([clip.frames for clip in clips])
    states = np.concatenate(_states(clips))
    spoken = [np.flatnonzero(states == x) for x in np.unique(states[states >= _SILENCE_STATES])]
    if goal.transcribes:
        return best_columns(([frames[rows]] for rows in spoken), count)
    speakers = np.repeat([goal.label(x.example) for x in clips], [x.length for x in clips])
    between, within = np.zeros((2, frames.shape[1]))
    for rows in spoken:
        cells = [frames[rows[speakers[rows] == x]] for x in np.unique(speakers[rows])]
        if len(cells) > 1:
            between += len(cells) * np.var([each.mean(axis=0) for each in cells], axis=0)
            within += np.sum([each.var(axis=0) for each in cells], axis=0)
    if not within.any():
        # No two speakers said the same word.
        return best_columns(([frames[speakers == x]] for x in np.unique(speakers)), count)
    return highest(between / np.maximum(within, 1e-30), count)


def _states(clips: Sequence[Clip]) -> list[np.ndarray]:
    """Each frame's state, by Viterbi training of one Gaussian for each."""
    transcripts = [clip.example.words or UNTRANSCRIBED for clip in clips]
    words = distinct(word for each in transcripts for word in each)
    units = whole_words(dict.fromkeys(words, _STATES), _SILENCE_STATES)
    scale = standard_scale([clip.frames for clip in clips])
    frames = [scaled(clip.frames, scale) for clip in clips]
    blocks = pack(frames, transcript_graphs(units, transcripts))
    flat = Mixtures.flat(units.states, frames[0].shape[1], _VARIANCE_FLOOR)
    paths = even_paths(clips, transcripts, units)
    for _ in range(_ROUNDS):
        mixtures = flat.updated(path_statistics(flat, frames, paths))
        aligned = aligned_states(blocks, mixtures, stay_chances(paths, units.states))
        # A clip with fewer frames than states keeps its even shares.
        paths = [new if new[0] >= 0 else old for new, old in zip(aligned, paths, strict=True)]
    return paths
