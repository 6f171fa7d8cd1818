"""How a corpus is shared out. Words and speakers each have their own way."""

from dataclasses import dataclass
from typing import ClassVar

from sorilab.data.goal import Goal
from sorilab.data.pools import Pool, Pools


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
