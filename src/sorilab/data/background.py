"""The other speech and the noise of streams, shared out so that none is on two sides."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

from sorilab.cache import fingerprint
from sorilab.data.pools import Pool, in_splits, without
from sorilab.data.unlabelled import in_pieces
from sorilab.errors import UserError
from sorilab.terminal import log

_TEST_SHARE, _VALIDATION_SHARE = 0.3, 0.25
_FEWEST_GROUPS, _STRETCHES = 3, 10


@dataclass(frozen=True)
class Sharing:
    """Recordings keep the split that they have. The rest go by speaker, or else by file."""

    key: str
    seed: int
    validates: bool
    folds: int | None = None
    fold: int | None = None
    spares_test: bool = False

    def shares(self, recordings: Pool) -> dict[str, Pool]:
        """`train`, `val` and `test`."""
        if not recordings:
            return {"train": [], "val": [], "test": []}
        test, val = in_splits(recordings, "test"), in_splits(recordings, "val")
        train = without(recordings, test + val)
        if not train:
            raise UserError(f"{self.key} has nothing to train on; mark a part of it as train.")
        if not test:
            train, test = self._parted(train, _TEST_SHARE)
        if self.folds and self.fold is not None:
            groups = self._groups(train if self.spares_test else test, self.folds + 1)
            test = [x for group in groups[self.fold :: self.folds] for x in group]
            if self.spares_test:
                train = without([x for group in groups for x in group], test)
        if self.validates and not val:
            train, val = self._parted(train, _VALIDATION_SHARE)
        return {"train": train, "val": val, "test": test}

    def _parted(self, pool: Pool, share: float) -> tuple[Pool, Pool]:
        groups = self._groups(pool, _FEWEST_GROUPS)
        count = min(math.ceil(share * len(groups)), len(groups) - 1)
        held = [x for group in groups[:count] for x in group]
        return [x for group in groups[count:] for x in group], held

    def _groups(self, pool: Pool, fewest: int) -> list[Pool]:
        """In a drawn order."""
        for by_speaker in (True, False):
            groups: dict[str, Pool] = defaultdict(list)
            for each in pool:
                groups[(by_speaker and each.speaker) or each.name.partition("@")[0]].append(each)
            if len(groups) >= fewest:
                return [groups[x] for x in sorted(groups, key=lambda x: fingerprint(self.seed, x))]
        log.info("%s has too few recordings to keep whole, so they are parted by time.", self.key)
        count = max(_STRETCHES, fewest)
        if len(pool) < count:
            seconds = sum(each.audio.seconds for each in pool) / count
            pool = [replace(x, speaker="") for x in in_pieces(pool, seconds, 4 * count)]
        size = max(len(pool) // count, 1)
        if len(pool) < fewest:
            raise UserError(f"{self.key} is too little to train, validate and test on.")
        return [pool[start : start + size] for start in range(0, len(pool), size)][::-1]
