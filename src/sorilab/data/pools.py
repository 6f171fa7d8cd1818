"""The shares of a corpus, and the ways of drawing them, folds included."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import ClassVar

from sorilab.data.splits import Goal
from sorilab.runtime.audio.examples import Example, Utterance
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct, natural_key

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
    for utterance in sorted(utterances, key=_take_order):
        takes[utterance.speaker, utterance.text, utterance.condition].append(utterance)
    return without(utterances, [each for run in takes.values() for each in run[count:]])


def some_speakers(utterances: Pool, count: int, seed: int) -> Pool:
    """The speech of `count` speakers. Seeds 0, 1, ... give different ones until they run out."""
    speakers = sorted(speakers_of(utterances), key=fingerprint)
    chosen = {speakers[(seed * count + step) % len(speakers)] for step in range(count)}
    return apart(utterances, chosen)[1]


def speakers_of(utterances: Iterable[Utterance]) -> list[str]:
    return distinct(utterance.speaker for utterance in utterances if utterance.speaker)


def draw_speakers(speakers: Sequence[str], share: float, seed: int) -> set[str]:
    shuffled = sorted(speakers, key=lambda speaker: fingerprint(seed, speaker))
    return set(shuffled[: max(round(share * len(speakers)), 1)])


def _take_order(utterance: Utterance) -> tuple[object, ...]:
    return natural_key(utterance.take), utterance.pair or utterance.name


def in_splits(utterances: Pool, *splits: str) -> Pool:
    return [utterance for utterance in utterances if utterance.split in splits]


def apart(utterances: Pool, speakers: set[str]) -> tuple[Pool, Pool]:
    """Return the speech of everyone else, and that of `speakers`."""
    return (
        [utterance for utterance in utterances if utterance.speaker not in speakers],
        [utterance for utterance in utterances if utterance.speaker in speakers],
    )


def without(utterances: Pool, removed: Pool) -> Pool:
    names = {each.name for each in removed}
    return [utterance for utterance in utterances if utterance.name not in names]


def word_fold(utterances: Pool, folds: int, fold: int, seed: int) -> Pool:
    """One share of the speakers is tested, and the others train."""
    others, tested = apart(utterances, _share(speakers_of(utterances), folds, fold, seed, 1))
    return marked(train=others, test=tested)


def take_fold(utterances: Pool, folds: int, fold: int, seed: int) -> Pool:
    """Of one voice, or unknown ones: a share of the sessions, or else of each text's takes."""
    dealt = next(iter(sessions_of(utterances).values()), [])
    if len(dealt) >= folds:
        tested = [each for session in dealt[fold::folds] for each in session]
    else:
        by_text = defaultdict(list)
        for moments in moments_of(utterances).values():
            for recordings in moments.values():
                by_text[recordings[0].text].append(recordings)
        repeated = [own for own in by_text.values() if own[1:]]
        runs = repeated if 2 * len(repeated) > len(by_text) else [[*chain(*by_text.values())]]
        # Neighbouring takes are the most alike, so a fold's are a run of them.
        shares = (run[fold * len(run) // folds : (fold + 1) * len(run) // folds] for run in runs)
        tested = [recording for share in shares for recordings in share for recording in recordings]
    if not tested:
        raise UserError(f"data.folds={folds} needs {folds} takes of a text; use fewer folds.")
    return marked(train=without(utterances, tested), test=tested)


def verification_fold(
    utterances: Pool, folds: int, fold: int, seed: int, test_share: float
) -> Pool:
    """One share of the speakers is enrolled and tested, and the others are the background.

    Speakers with `enrol` and `test` rows keep them. The rest are divided as the corpus divides
    its own: by text if it enrols on only some of the texts, and otherwise by takes. Sessions
    come before either.
    """
    others, own = apart(utterances, _share(speakers_of(utterances), folds, fold, seed, 2))
    divided = set(speakers_of(in_splits(own, "enrol"))) & set(speakers_of(in_splits(own, "test")))
    undivided, given = apart(own, divided)
    undivided, returning = apart(undivided, set(sessions_of(undivided)))
    earlier, later = hold_out(returning, test_share, seed)
    enrolled_texts = {utterance.text for utterance in in_splits(utterances, "enrol")}
    enrol = [each for each in undivided if each.text in enrolled_texts]
    test = without(undivided, enrol)
    if 2 * len(set(speakers_of(enrol)) & set(speakers_of(test))) < len(speakers_of(undivided)):
        enrol, test = hold_out(undivided, test_share, seed)
    return marked(
        train=others,
        enrol=enrol + earlier + in_splits(given, "enrol"),
        val=in_splits(given, "val"),
        test=test + later + in_splits(given, "test"),
    )


def identification_fold(utterances: Pool, folds: int, fold: int, seed: int) -> Pool:
    """Each speaker's sessions or takes are divided, as only the enrolled can be identified."""
    tested: Pool = []
    sessions = sessions_of(utterances)
    for speaker, moments in moments_of(utterances).items():
        by_text = defaultdict(list)
        for recordings in moments.values():
            by_text[recordings[0].text].append(recordings)
        # Dealt text by text, so that no fold takes all the takes of one.
        dealt = sessions.get(speaker) or [
            recordings for run in by_text.values() for recordings in run
        ]
        if len(dealt) < 2:
            raise UserError(f"Only one clip of {speaker}: folds need two, to enrol and to test.")
        first = int(fingerprint(seed, speaker), 16) + fold
        tested += [each for recordings in dealt[first % folds :: folds] for each in recordings]
    return marked(enrol=without(utterances, tested), test=tested)


def _share(speakers: Sequence[str], folds: int, fold: int, seed: int, fewest: int) -> set[str]:
    if len(speakers) < fewest * folds:
        raise UserError(
            f"data.folds={folds} needs {fewest * folds} speakers for this task, and there are "
            f"{len(speakers)}; use fewer folds."
        )
    return set(sorted(speakers, key=lambda each: fingerprint(seed, "fold", each))[fold::folds])


def marked(**pools: Pool) -> Pool:
    return [replace(utterance, split=split) for split, pool in pools.items() for utterance in pool]


@dataclass(frozen=True)
class Division:
    goal: Goal
    seed: int
    validate: bool
    test_share: float
    leave_out: int | None
    trains: bool
    """Otherwise the model comes from another corpus, and nothing need be set aside for it."""

    needs: ClassVar[tuple[str, ...]] = ("test",)
    """The shares that must not be empty, besides training's."""

    def pools(self, utterances: Pool, roles: dict[str, str]) -> Pools:
        """`roles` says who is background and who is enrolled, if the protocol fixes that."""
        raise NotImplementedError

    def fold(self, utterances: Pool, folds: int, fold: int) -> Pool:
        """With the `split` of each written anew."""
        raise NotImplementedError

    def with_fixed(self, pools: Pools, fixed: Pool, is_fold: bool) -> Pools:
        """Add recordings that always train. Those that lack this task's label are left out."""
        fixed = [utterance for utterance in fixed if self.goal.label(Example.of(utterance))]
        trained = set(speakers_of(pools.train))
        if is_fold and not self.goal.enrols:
            # Folds say how a new voice would do, and their models are not used.
            fixed = apart(fixed, set(speakers_of(pools.test)) - trained)[0]
        if self.goal.open_set:
            enrolled, train = apart(fixed, trained)
        else:
            enrolled, train = fixed, fixed
        return replace(
            pools,
            train=pools.train + train,
            enrol=pools.enrol + enrolled,
            val_enrol=pools.val_enrol + enrolled,
        )
