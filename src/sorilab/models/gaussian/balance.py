"""Keeping a word that has more data from drawing the other words' clips to itself.

Such a word has wider Gaussians, and means nearer to those of a new speaker. So it fits any new
voice better, whatever was said.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sorilab.data import Example
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.runtime.decoding.units import Units

# What a new voice loses, in nats for each frame and feature, is about this over the speakers heard.
_LOSS_PER_FEATURE = 0.33
# A word of one or two speakers is often tested on them, and must not win everything.
_SPEAKERS_ADDED = 2
_CLIP_BESIDE_A_SPEAKER = 0.3


def with_shared_variances(mixtures: Mixtures, units: Units, share: float) -> Mixtures:
    """Take `share` of each variance from the mean of all the words'. Silence keeps its own."""
    in_words = mixtures.state_of >= len(units.silence)
    if not share or not (counts := mixtures.counts * in_words).any():
        return mixtures
    offsets = counts @ mixtures.variances / counts.sum() - mixtures.variances
    return replace(mixtures, variances=mixtures.variances + share * in_words[:, None] * offsets)


def with_fair_odds(mixtures: Mixtures, units: Units, examples: Sequence[Example]) -> Mixtures:
    """Give each word's frames back what they lose by its having few speakers and clips.

    That goes into the mixture weights, which then need not sum to 1.
    """
    clips: dict[str, Counter[str]] = defaultdict(Counter)
    for each in examples:
        if not each.original:
            clips[each.text][each.speaker] += 1
    losses = np.array([_scarcity(np.array([*clips[word].values()])) for word in units.words])
    gains = np.append(losses - losses.mean(), 0) * _LOSS_PER_FEATURE * mixtures.means.shape[1]
    word_of = np.array(units.unit_of)[mixtures.state_of]
    return replace(mixtures, weights=mixtures.weights * np.exp(gains[word_of]))


def _scarcity(clips: np.ndarray) -> float:
    """From each speaker's count of clips. One who gave most of them counts for most."""
    speakers = clips.sum() ** 2 / np.square(clips).sum()
    return 1 / (speakers + _SPEAKERS_ADDED) + _CLIP_BESIDE_A_SPEAKER / (
        clips.sum() + _SPEAKERS_ADDED
    )
