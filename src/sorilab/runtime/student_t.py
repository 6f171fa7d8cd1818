"""Student's t distribution. SciPy has it, but using a model needs no SciPy."""

import functools
import math


@functools.lru_cache(maxsize=1024)
def t_quantile(freedom: int, share: float) -> float:
    """The value that this `share` of the distribution lies below.

    >>> round(t_quantile(10, 0.975), 3)
    2.228
    """
    low, high = -math.pi / 2, math.pi / 2
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if _share_below(freedom, middle) < share else (low, middle)
    return math.sqrt(freedom) * math.tan(low)


def _share_below(freedom: int, angle: float) -> float:
    """Of t = sqrt(freedom) tan(angle): Abramowitz and Stegun, 26.7.3 and 26.7.4."""
    is_odd, cosine = freedom % 2, math.cos(angle)
    term, total = cosine**is_odd, 0.0
    for power in range(is_odd, freedom - 1, 2):
        total, term = total + term, term * cosine**2 * (power + 1) / (power + 2)
    within = math.sin(angle) * total
    return (1 + (2 / math.pi * (angle + within) if is_odd else within)) / 2
