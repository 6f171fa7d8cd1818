"""The score of a trial that a model refuses outright."""

from typing import Any

import numpy as np

REJECTED = -1e6
"""Still a number, and below any score of a clip that can be refused, which is a short one."""


def finite(scores: Any) -> np.ndarray:
    """With each refusal as `REJECTED`. Real scores of a long clip may lie below it, and stay."""
    return np.where(np.isneginf(scores), REJECTED, scores)
