"""Lists without repeats, and the order in which people expect names with numbers in them."""

import functools
import re
from collections.abc import Iterable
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
