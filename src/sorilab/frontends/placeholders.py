"""The front-ends of models that make their own frames: a fusion, or a net with one inside."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import torch

from sorilab.frontends.frontend import Frontend
from sorilab.frontends.spectral import Spectral
from sorilab.runtime.audio.channels import Channel, to_mono
from sorilab.runtime.errors import UserError


@dataclass(eq=False, kw_only=True)
class Levels(Spectral):
    """Only each frame's energy, which is enough to find clips that are silent or too short."""

    energy: bool = True

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        return frames[:, :0]


@dataclass(eq=False, kw_only=True)
class Samples(Frontend):
    """Mono samples as they are, trimmed if `analysis` would trim them."""

    channel: Channel = "mean"
    least_seconds: float = 0

    frame_based: ClassVar[bool] = False
    trims_itself: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.analysis: Frontend
        self.trim_seconds = self.trim_seconds[0], self.least_seconds  # type: ignore[misc]

    @classmethod
    def before(cls, analysis: Frontend) -> "Samples":
        if analysis.select or getattr(analysis, "beam", False):
            raise UserError("model.torch_frontend goes with neither frontend.select nor a beam.")
        least = analysis.trim_seconds[1]
        made = cls(sample_rate=analysis.sample_rate, trim=analysis.trim, least_seconds=least)
        made.analysis = analysis
        made.remaining_analysis().torch_module()
        return made

    def remaining_analysis(self) -> Frontend:
        """What is left for the net to do, once the samples are resampled and trimmed."""
        return replace(self.analysis, sample_rate=self.rate, trim=False)

    @property
    def hop(self) -> int:
        return 1

    def extract_frames(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        mono = (to_mono(np.atleast_2d(waveform), self.rate, self.channel) for waveform in waveforms)
        return [np.asarray(self.prepared(each), np.float32)[:, None] for each in mono]

    def torch_extract(self, samples: torch.Tensor) -> torch.Tensor:
        return samples[:, None]
