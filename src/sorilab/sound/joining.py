"""Several recordings of one voice as one."""

from collections.abc import Sequence

import numpy as np


def joined(recordings: Sequence[np.ndarray], most: int) -> np.ndarray:
    """Mono samples, each at one level, and within `most` in all. A copy adds nothing.

    >>> joined([np.array([1, -1]), np.array([1, -1]), np.array([0, 4, -4])], 9).tolist()
    [1.0, -1.0, 0.0, 1.0, -1.0]
    """
    distinct = {each.tobytes(): each for each in recordings}.values()
    share = min(most / sum(map(len, distinct)), 1)
    parts = [each[: max(int(share * len(each)), 1)] for each in distinct]
    centred = [each - each.mean() for each in parts]
    return np.concatenate([x / (np.abs(x).max() or 1) for x in centred]).astype(np.float32)
