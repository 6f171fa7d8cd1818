"""Finding the same audio in two lists of utterances."""

from collections import defaultdict
from collections.abc import Iterator

from sorilab.corpora.corpus import Utterance


def shared_audio(
    seen: list[Utterance], scored: list[Utterance]
) -> Iterator[tuple[Utterance, Utterance]]:
    """Each scored utterance that is a copy of a seen one, or overlaps it, after that one."""
    by_digest = {each.audio.digest: each for each in seen}
    # Spans of one file are indexed by the seconds that they touch.
    by_second = defaultdict(list)
    for each in seen:
        for second in _seconds(each):
            by_second[each.path, second].append(each)
    for other in scored:
        nearby = (
            one for second in _seconds(other) for one in by_second.get((other.path, second), ())
        )
        same = by_digest.get(other.audio.digest) or next(
            (x for x in nearby if _overlap(x, other)), None
        )
        if same:
            yield same, other


def _seconds(utterance: Utterance) -> range:
    return range(int(utterance.start), int(utterance.start + utterance.audio.seconds) + 1)


def _overlap(one: Utterance, other: Utterance) -> bool:
    if None not in (one.channel, other.channel) and one.channel != other.channel:
        return False
    # Neighbouring segments often share a little of the pause between them.
    end = min(each.start + each.audio.seconds for each in (one, other))
    return end - max(one.start, other.start) > 0.25 * min(one.audio.seconds, other.audio.seconds)


def described(utterance: Utterance) -> str:
    return f"{utterance.name} [{utterance.place}]" if utterance.place else utterance.name
