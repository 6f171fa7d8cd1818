"""`frontend.select`: the F-ratio of each column, within the states of a quick alignment.

Over a whole clip every delta averages zero, and so would seem to tell nothing.
"""

from collections.abc import Sequence

import numpy as np

from sorilab.data import Clip, Goal
from sorilab.frontends.selection import best_columns, highest
from sorilab.models.gaussian.alignment import gaussian_paths
from sorilab.models.trellis.model import UNTRANSCRIBED
from sorilab.ordering import distinct
from sorilab.runtime.decoding.units import whole_words

_STATES, SILENCE_STATES, _ROUNDS = 7, 1, 4


def selected_columns(clips: Sequence[Clip], goal: Goal, count: int) -> list[int]:
    """For words the states are the classes. Speakers are compared within each state."""
    frames = np.concatenate([clip.frames for clip in clips])
    states = np.concatenate(aligned_word_states(clips))
    spoken = [np.flatnonzero(states == x) for x in np.unique(states[states >= SILENCE_STATES])]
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


def aligned_word_states(clips: Sequence[Clip]) -> list[np.ndarray]:
    """Each frame's state, among seven for each word."""
    transcripts = [clip.example.words or UNTRANSCRIBED for clip in clips]
    words = distinct(word for each in transcripts for word in each)
    units = whole_words(dict.fromkeys(words, _STATES), SILENCE_STATES)
    return gaussian_paths(clips, transcripts, units, _ROUNDS)
