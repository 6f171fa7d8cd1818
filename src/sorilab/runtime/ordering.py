"""Lists without repeats or thinned out, and the order in which people expect numbered names."""

import functools
import math
import re
from collections.abc import Iterable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


@functools.lru_cache(maxsize=4096)
def natural_key(name: str) -> tuple[list[tuple[float, str]], str]:
    """A sort key that reads runs of digits as numbers."""
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", name)
    pairs = [(float(part), "") if index % 2 else (-1.0, part) for index, part in enumerate(parts)]
    return pairs, name


def distinct(names: Iterable[str]) -> list[str]:
    """Each name once, in natural order.

    >>> distinct(["s10", "s9", "s10"])
    ['s9', 's10']
    """
    return sorted(set(names), key=natural_key)


def once_each(items: Iterable[Item]) -> list[Item]:
    """Each object once, in the order met. Identity is far quicker than hashing every field."""
    return list({id(each): each for each in items}.values())


def thinned(items: Sequence[Item], most: int) -> Sequence[Item]:
    """At most so many, at even steps from the first. There must be at least one.

    >>> thinned([0, 1, 2, 3, 4], 2)
    [0, 3]
    """
    return items[:: math.ceil(len(items) / most)]
