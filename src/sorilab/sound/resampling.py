"""Changing the sample rate."""

import functools
from fractions import Fraction
from typing import Any

import numpy as np
import torch

from sorilab.errors import UserError

try:
    import torchaudio
except (OSError, ImportError, RuntimeError) as error:
    raise UserError(
        f"torchaudio cannot be loaded beside torch {torch.__version__} ({error}). Usually one is "
        "a CPU-only build and the other is not. Reinstall both with one pip command, from one "
        "source; docs/install.md shows how."
    ) from error


def resample(samples: np.ndarray, rate: float, new_rate: float, sharp: bool = True) -> np.ndarray:
    """Resample float32 [..., time] from `rate` to `new_rate`; less `sharp` is quicker."""
    if rate == new_rate:
        return samples
    # The filter grows with the reduced ratio; 44,101 Hz would otherwise need gigabytes.
    ratio = (Fraction(new_rate) / Fraction(rate)).limit_denominator(500)
    if ratio == 1:
        return samples
    return resampler(ratio, sharp)(torch.from_numpy(np.ascontiguousarray(samples))).numpy()


@functools.lru_cache(maxsize=32)
def resampler(ratio: Fraction, sharp: bool) -> Any:
    return torchaudio.transforms.Resample(
        ratio.denominator,
        ratio.numerator,
        resampling_method="sinc_interp_kaiser",
        lowpass_filter_width=24 if sharp else 6,
        rolloff=0.98,
        beta=8.0,
    )
