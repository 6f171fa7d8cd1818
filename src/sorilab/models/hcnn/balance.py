"""Giving each word's net a like amount of speech.

A net that has heard more predicts any speech better, and so wins the other words' clips too.
"""

import statistics
from collections import Counter
from collections.abc import Sequence

from sorilab.data import Clip
from sorilab.data.clips import grouped
from sorilab.errors import some_of
from sorilab.terminal import log

_HARMLESS_RATIO = 1.25


def evened(clips: Sequence[Clip]) -> Sequence[Clip]:
    """Of single words. Speakers who say the most words are kept first, and early takes."""
    words = grouped(clips, lambda each: each.text)
    counts = [len(own) for own in words.values()]
    # One rare word must not starve all the others.
    most = max(min(counts), statistics.median_low(counts) // 2)
    if not (rich := [word for word, own in words.items() if len(own) > _HARMLESS_RATIO * most]):
        return clips
    log.warning(
        "An HCNN favours words with more clips, so it learns from only %d each of: %s",
        *(most, some_of(rich)),
    )
    said = Counter(x for own in words.values() for x in {clip.example.speaker for clip in own})
    spare = set()
    for word in rich:
        takes, ranks = Counter[str](), {}
        for clip in words[word]:
            takes[speaker := clip.example.speaker] += 1
            ranks[clip] = -said[speaker], takes[speaker]
        spare.update(sorted(ranks, key=ranks.__getitem__)[most:])
    return [clip for clip in clips if clip not in spare]
