"""`frontend=raw`: the samples themselves, on every channel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
import torch
from pydantic import Field

from sorilab.frontends.frontend import Frontend
from sorilab.frontends.torch_frontend import TorchFrontend, inside_of, mean_inside
from sorilab.runtime.audio.channels import to_mono, without_cancelling
from sorilab.runtime.audio.speech import find_endpoints
from sorilab.runtime.errors import UserError
from sorilab.sound.torchaudio_import import torchaudio


@dataclass(eq=False, kw_only=True)
class Raw(Frontend):
    """The waveform itself.

    Pre-emphasised, and scaled to unit power. A "frame" is one sample of each channel.
    """

    preemphasis: Annotated[float, Field(ge=0, le=1)] = 0.97
    beam: bool = False
    """Merge the channels by delay-and-sum."""

    frame_based: ClassVar[bool] = False
    hears_channels: ClassVar[bool] = True
    trims_itself: ClassVar[bool] = True
    trim_seconds: ClassVar[tuple[float, float]] = 0.02, 0

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("window_ms", "hop_ms", "select"):
            if getattr(self, key) != getattr(Frontend, key):
                raise UserError(f"frontend=raw makes no frames, so it has no use for {key}.")

    @property
    def hop(self) -> int:
        return 1

    def extract_frames(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Each [channels, samples] or [samples] to [samples, channels]."""
        return [self._emphasised(without_cancelling(np.atleast_2d(each))) for each in waveforms]

    def torch_module(self) -> TorchFrontend:
        return _TorchRaw(self)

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


class _TorchRaw(TorchFrontend):
    hook = "torch_module"

    def frames_and_levels(
        self, samples: torch.Tensor, lengths: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        samples = self.trimmed(samples)[..., None]
        inside = inside_of(samples, None if self.frontend.trim else lengths)
        centred = (samples - mean_inside(samples, inside))[..., 0]
        sharp = torchaudio.functional.preemphasis(centred, self.frontend.preemphasis)[..., None]
        return inside * sharp / (mean_inside(sharp.square(), inside) + 1e-20).sqrt(), 0 * centred
