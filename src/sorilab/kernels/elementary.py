"""exp, log and tanh on SIMD vectors. The C library's take one value a call, and would dominate."""

from typing import Any

import numpy as np

from sorilab.kernels.compiler import inlined
from sorilab.kernels.simd import exponent, floor, maximum, minimum, power_of_two

_LN2, _SQRT2 = float(np.log(2)), float(np.sqrt(2))


@inlined
def exp(x: Any) -> Any:
    """e to the `x`, within a few parts in a million. `x` is held between -40 and 40."""
    # The bounds keep products of results clear of subnormal numbers, which are very slow.
    x = minimum(maximum(x, -40), 40)
    whole = floor(x * (1 / _LN2) + 0.5)
    rest = x - whole * _LN2
    square = rest * rest
    tail = 1 / 24 + rest * (1 / 120) + square * (1 / 720)
    return (1 + rest + square * (1 / 2 + rest * (1 / 6) + square * tail)) * power_of_two(whole)


@inlined
def log(x: Any) -> Any:
    """The natural logarithm of a positive, normal `x`."""
    whole = exponent(x * _SQRT2)
    mantissa = x * power_of_two(0 - whole)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    return whole * _LN2 + ratio * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))


@inlined
def tanh(x: Any) -> Any:
    return 1 - 2 / (exp(2 * x) + 1)
