"""`frontend=raw`: the samples themselves, on every channel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sorilab.errors import UserError
from sorilab.frontends.frontend import Frontend
from sorilab.sound.channels import to_mono, without_cancelling
from sorilab.sound.endpoints import find_endpoints

_OWN_SETTINGS = ("sample_rate", "preemphasis", "trim", "beam")


@dataclass(eq=False, kw_only=True)
class Raw(Frontend):
    """Pre-emphasised, and scaled to unit power. A "frame" is one sample of each channel."""

    beam: bool = False
    """Merge the channels by delay-and-sum."""

    frame_based: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if unused := self._changed_settings(apart_from=_OWN_SETTINGS):
            raise UserError(f"frontend=raw makes no frames, so it has no use for {unused[0]}.")

    @property
    def hop(self) -> int:
        return 1

    def analyse_batch(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Each [channels, samples] or [samples] to [samples, channels]."""
        return [self._emphasised(without_cancelling(np.atleast_2d(each))) for each in waveforms]

    def finish(self, analysis: np.ndarray) -> np.ndarray:
        return analysis

    def _emphasised(self, samples: np.ndarray) -> np.ndarray:
        if self.beam:
            samples = to_mono(samples, self.rate, "delay_and_sum")[None]
        if self.trim:
            samples = samples[:, find_endpoints(samples.mean(axis=0), self.rate)]
        samples = samples - samples.mean(axis=1, keepdims=True)
        samples[:, 1:] -= np.float32(self.preemphasis) * samples[:, :-1]
        return np.ascontiguousarray(
            samples.T / np.sqrt(np.square(samples).mean() + 1e-20), np.float32
        )
