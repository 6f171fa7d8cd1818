"""The shares of a corpus, and the ways of drawing them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sorilab.cache import fingerprint
from sorilab.corpora.corpus import Utterance
from sorilab.ordering import distinct, natural_key

Pool = list[Utterance]


@dataclass(frozen=True)
class Pools:
    """`train` teaches what all classes share, and `enrol` the classes themselves.

    `val` is scored against classes enrolled from `val_enrol`, which leaves it out.
    """

    train: Pool
    enrol: Pool
    val_enrol: Pool
    val: Pool
    test: Pool


def moments_of(utterances: Pool) -> dict[str, dict[str, Pool]]:
    """Each speaker's recordings in the order of their takes, with those of one moment together."""
    moments: dict[str, dict[str, Pool]] = defaultdict(lambda: defaultdict(list))
    for each in sorted(utterances, key=_take_order):
        paired = each.take and each.condition.lower() in ("near", "far")
        moment = each.pair or (f"{each.text}/{each.take}" if paired else each.audio.digest)
        moments[each.speaker][moment].append(each)
    return moments


def sessions_of(utterances: Pool) -> dict[str, list[Pool]]:
    """Of each speaker who has several sessions, the speech of each, in the order of their names."""
    found: dict[str, dict[str, Pool]] = defaultdict(lambda: defaultdict(list))
    for each in sorted(utterances, key=lambda each: natural_key(each.session)):
        found[each.speaker][each.session].append(each)
    return {name: list(own.values()) for name, own in found.items() if len(own) > 1}


def hold_out(utterances: Pool, share: float, seed: int) -> tuple[Pool, Pool]:
    """Keep most of each speaker's speech, and hold out the rest.

    A speaker's last sessions are held out, if they have several. Otherwise, where texts are
    repeated, the last takes of each are; and failing that, a seeded draw.
    Near and far recordings of one moment, and copies of one recording, stay together.
    """
    held: Pool = []
    sessions = sessions_of(utterances)
    for sittings in sessions.values():
        count = min(max(round(share * len(sittings)), 1), len(sittings) - 1)
        held += [each for sitting in sittings[-count:] for each in sitting]
    for own in moments_of(apart(utterances, set(sessions))[0]).values():
        takes = defaultdict(list)
        for moment, recordings in own.items():
            takes[recordings[0].text, min(each.condition for each in recordings)].append(moment)
        repeated = [run for run in takes.values() if len(run) > 1]
        if 2 * sum(map(len, repeated)) < len(own):
            repeated = [sorted(own, key=lambda moment: fingerprint(seed, own[moment][0].name))]
        for run in repeated:
            count = min(max(round(share * len(run)), 1), len(run) - 1)
            held += [each for moment in run[len(run) - count :] for each in own[moment]]
    kept = without(utterances, held)
    return kept, without(utterances, kept)


def first_takes(utterances: Pool, count: int) -> Pool:
    """The first `count` takes of each text by each speaker."""
    takes = defaultdict(list)
    for each in sorted(utterances, key=_take_order):
        takes[each.speaker, each.text, each.condition].append(each)
    return without(utterances, [each for run in takes.values() for each in run[count:]])


def some_speakers(utterances: Pool, count: int, seed: int) -> Pool:
    """The speech of `count` speakers. Seeds 0, 1, ... give different ones until they run out."""
    speakers = sorted(speakers_of(utterances), key=fingerprint)
    chosen = {speakers[(seed * count + step) % len(speakers)] for step in range(count)}
    return apart(utterances, chosen)[1]


def speakers_of(utterances: Iterable[Utterance]) -> list[str]:
    return distinct(each.speaker for each in utterances if each.speaker)


def draw_speakers(speakers: Sequence[str], share: float, seed: int) -> set[str]:
    shuffled = sorted(speakers, key=lambda speaker: fingerprint(seed, speaker))
    return set(shuffled[: max(round(share * len(speakers)), 1)])


def _take_order(utterance: Utterance) -> tuple[object, ...]:
    return natural_key(utterance.take), utterance.pair or utterance.name


def in_splits(utterances: Pool, *splits: str) -> Pool:
    return [each for each in utterances if each.split in splits]


def apart(utterances: Pool, speakers: set[str]) -> tuple[Pool, Pool]:
    """Return the speech of everyone else, and that of `speakers`."""
    return (
        [each for each in utterances if each.speaker not in speakers],
        [each for each in utterances if each.speaker in speakers],
    )


def without(utterances: Pool, removed: Pool) -> Pool:
    names = {each.name for each in removed}
    return [each for each in utterances if each.name not in names]
