"""Sharing a corpus out for recognition."""

from collections import defaultdict

from sorilab.cache import fingerprint
from sorilab.corpora.example import Example
from sorilab.data.division import Division
from sorilab.data.folds import word_fold
from sorilab.data.pools import (
    Pool,
    Pools,
    apart,
    draw_speakers,
    hold_out,
    in_splits,
    sessions_of,
    speakers_of,
    without,
)
from sorilab.errors import UserError
from sorilab.terminal import log

_VALIDATION_SHARE_OF_SPEAKERS = 0.1
_TEST_SHARE_OF_SPEAKERS = 0.2


class WordDivision(Division):
    def pools(self, utterances: Pool, roles: dict[str, str]) -> Pools:
        """The corpus's own split, or else one with unseen test speakers."""
        utterances = [each for each in utterances if each.speaker]
        if untold := [each.name for each in utterances if not self.goal.label(Example.of(each))]:
            raise UserError(
                f"Recognition needs a {self.goal.classes}, and {len(untold)} utterances have "
                f"none, such as {untold[0]}."
            )
        val, test = in_splits(utterances, "val"), in_splits(utterances, "test")
        if not self.trains and self.leave_out is None:
            return Pools([], [], [], val, test or utterances)
        if self.leave_out is None and test:
            train = in_splits(utterances, "train", "enrol")
        else:
            train, val, test = _with_unseen_speakers(utterances, self.seed, self.leave_out)
        if self.validate and not val:
            val = _validation_from(train, test, self.seed)
            train = without(train, val)
        return Pools(train, train, train, val if self.validate else [], test)

    def fold(self, utterances: Pool, folds: int, fold: int) -> Pool:
        return word_fold([each for each in utterances if each.speaker], folds, fold, self.seed)


def _with_unseen_speakers(
    utterances: Pool, seed: int, leave_out: int | None
) -> tuple[Pool, Pool, Pool]:
    """Training, validation and test, for a corpus with no test split or with `leave_out`."""
    speakers = speakers_of(utterances)
    if len(speakers) < 2:
        raise UserError(
            f"The corpus has one speaker only ({speakers[0]}), so nobody is left to test on. "
            "Add speakers, or mark rows as train and test in a split column."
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
