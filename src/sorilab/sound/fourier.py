"""Sizes at which a Fourier transform is quick. SciPy has this, but using a model needs no SciPy."""

import bisect
import functools


def fast_size(least: int) -> int:
    """The first number from `least` on that has no prime factor above 5.

    >>> [fast_size(each) for each in (1, 7, 868, 1000)]
    [1, 8, 900, 1000]
    """
    sizes = _fast_sizes(least.bit_length())
    return sizes[bisect.bisect_left(sizes, least)]


@functools.cache
def _fast_sizes(bits: int) -> list[int]:
    """All of them up to 2 to the `bits`."""
    powers = range(bits + 1)
    odd = [size for x in powers for y in powers if (size := 3**x * 5**y) <= 1 << bits]
    return sorted(each << x for each in odd for x in powers if each << x <= 1 << bits)
