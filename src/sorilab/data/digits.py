"""`data=digits4` and `data=digits1`."""

from dataclasses import dataclass

from pydantic import PositiveInt

from sorilab.corpora.example import Example
from sorilab.data.module import DataModule, Role
from sorilab.data.pools import Pool, Pools, speakers_of
from sorilab.data.strings import balanced_strings, is_isolated, say_strings
from sorilab.errors import UserError
from sorilab.terminal import log


@dataclass(eq=False, kw_only=True)
class DigitStrings(DataModule):
    """Each speaker says `strings` strings `repetitions` times to learn from, and once to test.

    A corpus that already has utterances of several words is used as it is.
    """

    strings: PositiveInt = 35
    length: PositiveInt = 4
    repetitions: PositiveInt = 3

    def usable(self, utterances: Pool) -> Pool:
        if is_isolated(utterances):
            self.texts = balanced_strings(utterances, self.strings, self.length, self.seed)
        else:
            log.info("The corpus is not of isolated words, so its utterances are used as they are.")
        return utterances

    def roles(self) -> dict[str, str]:
        return self.corpus.string_roles

    def takes(self, role: Role) -> range:
        """Take numbers that differ between roles, so that a speaking corpus says each anew."""
        first = self.repetitions + {"test": 1, "val": 2}.get(role, 0)
        return range(first, first + 1) if role in ("test", "val") else range(1, first + 1)

    def present(self, pool: Pool, role: Role) -> list[Example]:
        if not self.texts:
            return super().present(pool, role)
        return say_strings(self.corpus, pool, self.texts, self.takes(role), self.seed)


class IsolatedWords(DataModule):
    """The corpus's one-word utterances. For recognition, the test speakers are unseen."""

    def usable(self, utterances: Pool) -> Pool:
        words = [each for each in utterances if is_isolated([each])]
        if not words:
            raise UserError("data=digits1 needs utterances of one word; try data=as_is.")
        if len(words) < len(utterances):
            log.warning(
                "Left out %d utterances that are not one word.", len(utterances) - len(words)
            )
        return words

    def pools(self, utterances: Pool) -> Pools:
        pools = super().pools(utterances)
        heard = set(speakers_of(pools.train)) & set(speakers_of(pools.test))
        if heard and not self.goal.enrols:
            log.warning(
                "The corpus's own split tests speakers that it also trains on. "
                "For an unseen speaker, set data.leave_out=0 (or 1, 2, ...)."
            )
        return pools
