"""Sharing a corpus out for classification: speakers apart, and every class in every share."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from sorilab.data.pools import Division, Pool, Pools, apart, in_splits, marked, speakers_of, without
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.ordering import distinct
from sorilab.runtime.terminal import log

# The test is one part in so many, and validation one in so many of the rest.
_TEST_PARTS, _VALIDATION_PARTS = 5, 8
_FEWEST_GROUPS_OF_A_LABEL = 3


class LabelDivision(Division):
    """The final classes are learnt from the validation clips too, where a model can do that."""

    def pools(self, utterances: Pool, roles: dict[str, str]) -> Pools:
        val, test = in_splits(utterances, "val"), in_splits(utterances, "test")
        if not self.trains and self.leave_out is None:
            return Pools([], [], [], val * bool(test), test or utterances)
        if self.leave_out is not None:
            if self.leave_out >= len(speakers := speakers_of(utterances)):
                raise UserError(f"data.leave_out must be below {len(speakers)}, the speaker count.")
            val, test = [], apart(utterances, {speakers[self.leave_out]})[1]
        elif not test:
            val = val if in_splits(utterances, "train") else []
            test = self._drawn_test(without(utterances, val))
        train = without(utterances, val + test)
        self._require_trained(train, test)
        if both := set(speakers_of(train)[1:]) and {*speakers_of(train)} & {*speakers_of(test)}:
            log.warning(
                "The corpus's split has %d speaker(s) on both sides, so its figures may not hold "
                "for new voices. data.folds keeps speakers apart.",
                len(both),
            )
        if self.validate and not val:
            val = self._held_out(train, _VALIDATION_PARTS)
            train = without(train, val)
        return Pools(train, train + val, train, val if self.validate else [], test)

    def fold(self, utterances: Pool, folds: int, fold: int) -> Pool:
        if len(groups := self._groups(utterances)) < folds:
            units = "speakers" if speakers_of(utterances)[1:] else "sessions or recordings"
            raise UserError(
                f"data.folds={folds} needs {folds} {units}, and there are {len(groups)}; use fewer "
                "folds."
            )
        test = self._balanced(groups, folds)[fold]
        return marked(train=without(utterances, test), test=test)

    def _label(self, utterance: Utterance) -> str:
        return utterance.attributes[self.goal.column]

    def _drawn_test(self, utterances: Pool) -> Pool:
        test = self._held_out(utterances, _TEST_PARTS)
        refuse_if_any(
            distinct({*map(self._label, utterances)} - {*map(self._label, test)}),
            "No split both trains and tests these labels with speakers kept apart",
            "Each label needs two speakers, or with no speakers two recordings. Add some, or mark "
            "the rows as train and test.",
        )
        log.info("The corpus has no test split, so %d clips were drawn for it.", len(test))
        return test

    def _require_trained(self, train: Pool, test: Pool) -> None:
        trained = {*map(self._label, train)}
        refuse_if_any(
            distinct({*map(self._label, test)} - trained),
            "These labels would be tested but never trained",
            "With speakers kept apart, each label needs two speakers or more.",
        )
        if len(trained) < 2:
            raise UserError(f"Classification needs two labels; the {self.goal.column} has one.")

    def _held_out(self, utterances: Pool, parts: int) -> Pool:
        """About one part in `parts`, with each label that can spare a group."""
        groups, held = self._groups(utterances), list[Pool]()
        labels = [{*map(self._label, group)} for group in groups]
        first = {utterance.name for utterance in self._balanced(groups, parts)[0]}
        left = [*range(len(groups))]
        covered: set[str] = set()
        for number in sorted(left, key=lambda n: groups[n][0].name not in first):
            if groups[number][0].name not in first and labels[number] <= covered:
                continue
            if all(any(x in labels[n] for n in left if n != number) for x in labels[number]):
                held.append(groups[number])
                covered |= labels[number]
                left.remove(number)
        return without(utterances, without(utterances, [x for group in held for x in group]))

    def _groups(self, utterances: Pool) -> list[Pool]:
        """What must stay together, in a drawn order: a speaker, else a session, else a file."""

        def by(key: Callable[[Utterance], object]) -> list[Pool]:
            found, copies = defaultdict(list), dict[str, object]()
            for each in utterances:
                own = key(each) or copies.setdefault(each.audio.digest, each.name)
                found[own].append(each)
            return sorted(found.values(), key=lambda x: fingerprint(self.seed, x[0].name))

        if len(speakers_of(utterances)) > 1:
            return by(lambda each: each.speaker)
        for groups in (by(lambda x: x.session), by(lambda x: x.end is not None and x.path)):
            if (self._counts(groups) > 0).sum(axis=0).min() >= _FEWEST_GROUPS_OF_A_LABEL:
                return groups
        return by(lambda each: None)

    def _counts(self, groups: list[Pool]) -> np.ndarray:
        """[groups, labels]."""
        labels = distinct(self._label(each) for group in groups for each in group)
        numbers = {label: number for number, label in enumerate(labels)}
        rows = ([numbers[self._label(each)] for each in group] for group in groups)
        return np.array([np.bincount(row, minlength=len(labels)) for row in rows])

    def _balanced(self, groups: list[Pool], parts: int) -> list[Pool]:
        """Groups with rare labels go first, each to the part that has least of its labels."""
        counts = self._counts(groups)
        shares, holders = counts / counts.sum(axis=0), (counts > 0).sum(axis=0)
        filled, found = (
            np.zeros((parts, counts.shape[1])),
            [list[Utterance]() for _ in range(parts)],
        )
        for number in sorted(range(len(groups)), key=lambda n: holders[counts[n] > 0].min()):
            part = np.lexsort((filled.sum(axis=1), (filled @ shares[number]).round(12)))[0]
            filled[part] += shares[number]
            found[part] += groups[number]
        return found
