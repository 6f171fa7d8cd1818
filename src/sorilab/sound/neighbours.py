"""Each value's neighbours along time, for running means, medians and maxima."""

import numpy as np


def neighbours(values: np.ndarray, count: int) -> np.ndarray:
    """[..., time] to [..., time, count], for an odd `count`. The ends are mirrored.

    >>> neighbours(np.array([1, 2, 3]), 3).tolist()
    [[1, 1, 2], [1, 2, 3], [2, 3, 3]]
    """
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(count // 2,) * 2], "symmetric")
    return np.lib.stride_tricks.sliding_window_view(padded, count, axis=-1)
