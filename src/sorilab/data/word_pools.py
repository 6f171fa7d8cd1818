"""Sharing a corpus out for recognition."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from sorilab.data.pools import (
    Division,
    Pool,
    Pools,
    apart,
    draw_speakers,
    hold_out,
    in_splits,
    marked,
    sessions_of,
    speakers_of,
    take_fold,
    without,
    word_fold,
)
from sorilab.runtime.audio.examples import Example
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError
from sorilab.runtime.rejection import is_none
from sorilab.runtime.terminal import log

_VALIDATION_SHARE_OF_SPEAKERS = 0.1
_TEST_SHARE_OF_SPEAKERS = 0.2


class WordDivision(Division):
    """Tests are of unseen speakers; or with no second speaker, of takes that were held out."""

    def pools(self, utterances: Pool, roles: dict[str, str]) -> Pools:
        words, none = _words_and_none(utterances)
        if untold := [word.name for word in words if not self.goal.label(Example.of(word))]:
            raise UserError(
                f"Recognition needs a {self.goal.classes}, and {len(untold)} utterances have "
                f"none, such as {untold[0]}."
            )
        val, test = in_splits(words, "val"), in_splits(words, "test")
        if not self.trains and self.leave_out is None:
            own = in_splits(none, "test", "") if test else none
            return Pools(
                [], [], [], val + in_splits(none, "val") * bool(test), (test or words) + own
            )
        if self.leave_out is None and test:
            train = in_splits(words, "train", "enrol")
        elif self.leave_out is None and len(speakers_of(words)) < 2:
            log.info("With no second speaker to test on, the last takes of each text are held out.")
            val = val if in_splits(words, "train") else []
            train, test = hold_out(without(words, val), self.test_share, self.seed)
        else:
            train, val, test = _with_unseen_speakers(words, self.seed, self.leave_out)
        if self.validate and not val:
            val = _validation_from(train, test, self.seed)
            train = without(train, val)
        none = _with_splits(none, self.test_share, bool(val) and self.validate, self.seed)
        train += in_splits(none, "train", "enrol")
        val = val + in_splits(none, "val") if self.validate else []
        return Pools(train, train, train, val, test + in_splits(none, "test"))

    def fold(self, utterances: Pool, folds: int, fold: int) -> Pool:
        words, none = _words_and_none(utterances)
        divide = word_fold if len(speakers_of(words)) > 1 else take_fold
        shares = (own[fold::folds] for own in _recordings(none, self.seed) if own[1:])
        tested = [each for share in shares for recording in share for each in recording]
        return divide(words, folds, fold, self.seed) + marked(
            train=without(none, tested), test=tested
        )


def _words_and_none(utterances: Pool) -> tuple[Pool, Pool]:
    """The clips of none of these that go with no speaker's are shared out apart."""
    speakers = speakers_of(utterances)
    none = [x for x in utterances if is_none(x.text) and not (x.speaker and speakers[1:])]
    # A pair with no speaker is unlabelled.
    return [
        x
        for x in without(utterances, none)
        if x.speaker or not (speakers or (x.pair and not x.text))
    ], none


def _recordings(none: Pool, seed: int) -> list[list[Pool]]:
    """Of each kind, in a drawn order. A recording's pieces, and its copies, stay together."""
    files, first = defaultdict(list), dict[str, Path]()
    for each in none:
        files[first.setdefault(each.audio.digest, each.path)].append(each)
    kinds = defaultdict(list)
    for own in sorted(files.values(), key=lambda own: fingerprint(seed, own[0].name)):
        kinds[own[0].text].append(own)
    return list(kinds.values())


def _with_splits(none: Pool, test_share: float, validates: bool, seed: int) -> Pool:
    """Recordings keep the split that they have. A kind always keeps one to train on."""
    has_test, has_val = (bool(in_splits(none, each)) for each in ("test", "val"))
    found = in_splits(none, "val", "test")
    for own in _recordings(without(none, found), seed):
        is_given = has_test or any(each[0].split for each in own)
        tested = min(max(round(test_share * len(own)), 1), len(own) - 1) * (not is_given)
        held = max(round(_VALIDATION_SHARE_OF_SPEAKERS * len(own)), 1) * (validates and not has_val)
        splits = (["test"] * tested + ["val"] * held)[: len(own) - 1] + ["train"] * len(own)
        found += [replace(x, split=y) for each, y in zip(own, splits, strict=False) for x in each]
    return found


def _with_unseen_speakers(
    utterances: Pool, seed: int, leave_out: int | None
) -> tuple[Pool, Pool, Pool]:
    """Training, validation and test, for a corpus with no test split or with `leave_out`."""
    speakers = speakers_of(utterances)
    if len(speakers) < 2:
        raise UserError(
            "data.leave_out needs two speakers or more. Without it, takes are held out."
        )
    if leave_out is not None:
        if leave_out >= len(speakers):
            raise UserError(f"data.leave_out must be below {len(speakers)}, the speaker count.")
        train, test = apart(utterances, {speakers[leave_out]})
        return train, [], test
    val = in_splits(utterances, "val") if in_splits(utterances, "train") else []
    rest = without(utterances, val)
    tested = draw_speakers(speakers_of(rest), _TEST_SHARE_OF_SPEAKERS, seed)
    log.info("The corpus has no test split, so %d speaker(s) were drawn for it.", len(tested))
    train, test = apart(rest, tested)
    return train, val, test


def _validation_from(train: Pool, test: Pool, seed: int) -> Pool:
    """Whole speakers if the test's are unseen too, and otherwise some takes."""
    trainers = speakers_of(train)
    if len(trainers) >= 5 and set(trainers).isdisjoint(speakers_of(test)):
        val = apart(train, draw_speakers(trainers, _VALIDATION_SHARE_OF_SPEAKERS, seed))[1]
    else:
        val = hold_out(train, _VALIDATION_SHARE_OF_SPEAKERS, seed)[1]
        # One of every two or three takes would be far more than that share.
        drawn = sorted(val, key=lambda each: fingerprint(seed, each.name))
        val = _whole_sessions(drawn, set(sessions_of(train)), len(train) // 9 + 1)
    # A word that only the held-out part has would be lost to training.
    known = {word for each in without(train, val) for word in each.text.split()}
    return [each for each in val if known.issuperset(each.text.split())]


def _whole_sessions(drawn: Pool, several: set[str], count: int) -> Pool:
    """The first `count`, or a few more: speakers who have `several` sessions give whole ones."""
    groups = defaultdict(list)
    for each in drawn:
        groups[each.speaker, each.session if each.speaker in several else each.name].append(each)
    taken: Pool = []
    for group in groups.values():
        if len(taken) < count:
            taken += group
    return taken
