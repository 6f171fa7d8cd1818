"""Sharing a corpus's recordings between training, enrolment, validation and test."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sorilab.cache import fingerprint
from sorilab.corpora.corpus import Utterance
from sorilab.errors import UserError
from sorilab.ordering import distinct, natural_key
from sorilab.terminal import log

Pool = list[Utterance]
# The COIL paper's 29 background speakers of 69.
_BACKGROUND_SHARE = 29 / 69
_VALIDATION_SHARE_OF_TAKES = 0.25
_VALIDATION_SHARE_OF_SPEAKERS = 0.1
_TEST_SHARE_OF_SPEAKERS = 0.2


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


def word_pools(utterances: Pool, validate: bool, seed: int, leave_out: int | None = None) -> Pools:
    """For recognition: the corpus's own split, or else one with unseen test speakers."""
    speakers = speakers_of(utterances)
    if leave_out is None and any(each.split == "test" for each in utterances):
        train, val, test = (_in(utterances, *x) for x in (["train", "enrol"], ["val"], ["test"]))
    else:
        if len(speakers) < 2:
            raise UserError(
                f"The corpus has one speaker only ({speakers[0]}), so nobody is left to test on. "
                "Add speakers, or mark rows as train and test in a split column."
            )
        if leave_out is not None and leave_out >= len(speakers):
            raise UserError(f"data.leave_out must be below {len(speakers)}, the speaker count.")
        val = _in(utterances, "val") if leave_out is None and _in(utterances, "train") else []
        rest = _without(utterances, val)
        if leave_out is None:
            tested = _draw(speakers_of(rest), _TEST_SHARE_OF_SPEAKERS, seed)
            log.info(
                "The corpus has no test split, so %d speaker(s) were drawn for it.", len(tested)
            )
        train, test = _apart(rest, tested if leave_out is None else {speakers[leave_out]})
    if validate and not val:
        trainers = speakers_of(train)
        if len(trainers) >= 5 and set(trainers).isdisjoint(speakers_of(test)):
            kept, val = _apart(train, _draw(trainers, _VALIDATION_SHARE_OF_SPEAKERS, seed))
        else:
            val = hold_out(train, _VALIDATION_SHARE_OF_SPEAKERS, seed)[1]
            # One of every two or three takes would be far more than that share.
            val = sorted(val, key=lambda each: fingerprint(seed, each.name))[: len(train) // 9 + 1]
            kept = _without(train, val)
        # A word that only the held-out part has would be lost to training.
        known = {word for each in kept for word in each.text.split()}
        val = [each for each in val if known.issuperset(each.text.split())]
        train = _without(train, val)
    return Pools(train, train, train, val if validate else [], test)


def speaker_pools(
    utterances: Pool,
    open_set: bool,
    validate: bool,
    seed: int,
    test_share: float,
    roles: dict[str, str] | None = None,
) -> Pools:
    """For verification (`open_set`) and identification.

    `roles` fixes who is background and who is enrolled. Without background speakers, `train` is
    the enrolled speakers' own speech.
    """
    utterances = [each for each in utterances if each.speaker or open_set]
    train, val, test = (_in(utterances, split) for split in ("train", "val", "test"))
    enrol = _in(utterances, "enrol")
    both = set(speakers_of(train)) & set(speakers_of(enrol + test))
    if open_set and both and (enrol or both != set(speakers_of(test))):
        raise UserError(
            f"Leakage: {', '.join(distinct(both))} would be both background (train) and "
            "enrolled or tested. Give each speaker one role."
        )
    if enrol:
        # Strangers among them are impostors, where there are any.
        usable = set(speakers_of(val)) - set(speakers_of(train)) if open_set else set()
        targets = set(speakers_of(enrol)) & set(speakers_of(val))
        val = _apart(val, usable | targets)[1] if targets else []
    elif both:
        background = _draw_background(utterances, seed) if open_set else set()
        enrol, train = _apart(train, background | {""})
        val, test = _apart(val, background)[0], _apart(test, background)[0]
    else:
        log.info("The corpus has no enrol split, so each enrolled speaker's takes are divided.")
        if not open_set:
            roles = dict.fromkeys(speakers_of(utterances), "enrolled")
        roles = roles or _roles_from_split(utterances, seed)
        # Unlabelled recordings can only be background.
        roles = {"": "background", **roles} if open_set else roles
        train = [each for each in utterances if roles.get(each.speaker) == "background"]
        enrolled = [each for each in utterances if roles.get(each.speaker) == "enrolled"]
        enrol, test = hold_out(enrolled, test_share, seed)
        _refuse_untested(enrol, test)
        val = []
    val_enrol = enrol
    if validate and not val:
        val_enrol, val = hold_out(enrol, _VALIDATION_SHARE_OF_TAKES, seed)
    if not validate:
        val = []
    if not open_set and not train:
        train = val_enrol
    return Pools(train, enrol, val_enrol, val, test)


def hold_out(utterances: Pool, share: float, seed: int) -> tuple[Pool, Pool]:
    """Keep most of each speaker's speech, and hold out the rest.

    Where texts are repeated, the last takes of each are held out; otherwise a seeded draw is.
    Near and far recordings of one moment, and copies of one recording, stay together.
    """
    moments: dict[str, dict[str, list[Utterance]]] = defaultdict(lambda: defaultdict(list))
    for each in sorted(utterances, key=_take_order):
        paired = each.take and each.condition.lower() in ("near", "far")
        moment = each.pair or (f"{each.text}/{each.take}" if paired else each.audio.digest)
        moments[each.speaker][moment].append(each)
    held: Pool = []
    for own in moments.values():
        takes = defaultdict(list)
        for moment, recordings in own.items():
            takes[recordings[0].text, min(each.condition for each in recordings)].append(moment)
        repeated = [run for run in takes.values() if len(run) > 1]
        if 2 * sum(map(len, repeated)) < len(own):
            repeated = [sorted(own, key=lambda moment: fingerprint(seed, own[moment][0].name))]
        for run in repeated:
            count = min(max(round(share * len(run)), 1), len(run) - 1)
            held += [each for moment in run[len(run) - count :] for each in own[moment]]
    kept = _without(utterances, held)
    return kept, _without(utterances, kept)


def first_takes(utterances: Pool, count: int) -> Pool:
    """The first `count` takes of each text by each speaker."""
    takes = defaultdict(list)
    for each in sorted(utterances, key=_take_order):
        takes[each.speaker, each.text, each.condition].append(each)
    return _without(utterances, [each for run in takes.values() for each in run[count:]])


def some_speakers(utterances: Pool, count: int, seed: int) -> Pool:
    """The speech of `count` speakers. Seeds 0, 1, ... give different ones until they run out."""
    speakers = sorted(speakers_of(utterances), key=fingerprint)
    chosen = {speakers[(seed * count + step) % len(speakers)] for step in range(count)}
    return _apart(utterances, chosen)[1]


def speakers_of(utterances: Iterable[Utterance]) -> list[str]:
    return distinct(each.speaker for each in utterances if each.speaker)


def _roles_from_split(utterances: Pool, seed: int) -> dict[str, str]:
    background = set(speakers_of(_in(utterances, "train")))
    if not background or len(speakers_of(utterances)) - len(background) < 2:
        background = _draw_background(utterances, seed)
    return {x: "background" if x in background else "enrolled" for x in speakers_of(utterances)}


def _draw_background(utterances: Pool, seed: int) -> set[str]:
    speakers = speakers_of(utterances)
    if len(speakers) < 3:
        raise UserError(
            "Verification needs at least three speakers, one as background and two to enrol; "
            f"the corpus has only {' and '.join(speakers)}."
        )
    background = _draw(speakers, _BACKGROUND_SHARE, seed)
    log.info("%d of %d speakers were drawn as the background.", len(background), len(speakers))
    return background


def _refuse_untested(enrol: Pool, test: Pool) -> None:
    if single := set(speakers_of(enrol)) - set(speakers_of(test)):
        raise UserError(
            f"Only one clip of {', '.join(distinct(single))}: a speaker needs at least two, one "
            "to enrol and one to test. Add clips, or remove the speaker."
        )


def _draw(speakers: Sequence[str], share: float, seed: int) -> set[str]:
    shuffled = sorted(speakers, key=lambda speaker: fingerprint(seed, speaker))
    return set(shuffled[: max(round(share * len(speakers)), 1)])


def _take_order(utterance: Utterance) -> tuple[object, ...]:
    return natural_key(utterance.take), utterance.pair or utterance.name


def _in(utterances: Pool, *splits: str) -> Pool:
    return [each for each in utterances if each.split in splits]


def _apart(utterances: Pool, speakers: set[str]) -> tuple[Pool, Pool]:
    """Return the speech of everyone else, and that of `speakers`."""
    return (
        [each for each in utterances if each.speaker not in speakers],
        [each for each in utterances if each.speaker in speakers],
    )


def _without(utterances: Pool, removed: Pool) -> Pool:
    names = {each.name for each in removed}
    return [each for each in utterances if each.name not in names]
