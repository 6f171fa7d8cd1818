import numpy as np
from making import clip

from sorilab.data import Goal
from sorilab.models.preparation import selected_columns


def test_a_column_that_averages_zero_over_a_clip_is_chosen_if_it_differs_within_states():
    """Column 0 tells the state, 1 is a slope whose size tells the speaker, and 2 is noise."""
    random, clips = np.random.default_rng(0), []
    for size, speaker in zip((0.5, 1, 1.5) * 6, "abc" * 6, strict=True):
        rising = np.repeat([1, -1], random.integers(20, 30))
        means = np.column_stack([5 * rising, size * rising, 0 * rising + 0.02 * size])
        clips.append(clip(random.normal(means, 0.2), speaker=speaker))
    assert selected_columns(clips, Goal("speaker"), 1) == [1]
    assert selected_columns(clips, Goal("text"), 1) == [0]
