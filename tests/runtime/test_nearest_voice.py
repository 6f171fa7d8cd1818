"""The finder of single words, on made-up frames of 20 ms."""

import numpy as np
import pytest

from sorilab.runtime.audio.nearest_voice import WordLimits, word_spans

LIMITS = WordLimits(pause=0.2, longest=1.0)


def spans_of(*stretches, background=None):
    """Each stretch of speech is (start, end, dB). `background` is a voice that never pauses."""
    odds, decibels = (
        np.full(400, -5.0 if background is None else 5.0),
        np.full(400, background or -80),
    )
    for start, end, level in stretches:
        frames = slice(round(start * 50), round(end * 50) + 1)
        odds[frames], decibels[frames] = 5, level
    return word_spans(odds, 10 ** (decibels / 10), LIMITS)


@pytest.mark.parametrize("background", [None, -20, -30])
def test_a_word_has_the_same_span_over_a_distant_voice(background):
    (span,) = spans_of((2, 2.4, 0), background=background)
    assert span == (1.75, 1.92, 2.48, 2.6, 2.6, False)


def test_a_gap_within_a_word_is_bridged_and_a_pause_is_not():
    assert [x.end for x in spans_of((1, 1.2, 0), (1.36, 1.6, -5))] == [1.68]
    first, second = spans_of((1, 1.2, 0), (1.44, 1.6, -5))
    assert (first.follows, second.follows) == (False, True) and second.first == 1.32


def test_running_speech_and_its_last_words_are_passed_over():
    sentence = (1, 2.5, 0), (2.8, 3.1, 0), (3.4, 3.7, -3)
    assert spans_of(*sentence) == []
    assert [x.start for x in spans_of(*sentence, (4.5, 4.8, 0))] == [4.42]
    # A far nearer voice is another's.
    assert [x.start for x in spans_of((1, 2.5, -25), (2.8, 3.1, 0))] == [2.72]
