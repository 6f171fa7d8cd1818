"""A state graph as plain arrays. It stands apart from its kernels, so that it needs no Numba."""

from typing import NamedTuple

import numpy as np


class Trellis(NamedTuple):
    rows: np.ndarray
    """Each state's row of `scores`."""
    starts: np.ndarray
    """The arcs into node n are those from starts[n] up to starts[n + 1]."""
    sources: np.ndarray
    weights: np.ndarray
    """Each arc's log probability."""
