"""`frontend=continuant`: the two filter banks of Rhee, Lee and Hwang (2002), section VI."""

from dataclasses import dataclass

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt

from sorilab.frontends.spectra import filter_bank, floored_log, through_bank, torch_through_bank
from sorilab.frontends.spectral import Spectral


@dataclass(eq=False, kw_only=True)
class Continuant(Spectral):
    """COIL's two filter banks.

    Mel bands for the continuant detector, then evenly spaced low bands for the speaker nets.

    The paper takes from each bank its mean below 1 kHz and then its overall mean. The second step
    undoes the first, so only the second is computed.
    """

    detector_bands: PositiveInt = 16
    speaker_bands: PositiveInt = 50
    speaker_high_hz: PositiveFloat = 3000

    def bank(self) -> np.ndarray:
        """Both banks' weights, [bands, bins]."""
        nyquist = self.rate / 2
        high_hz = min(self.speaker_high_hz, nyquist)
        banks = (
            filter_bank(self.rate, self.fft_size, self.detector_bands, 0, nyquist),
            filter_bank(self.rate, self.fft_size, self.speaker_bands, 0, high_hz, "linear"),
        )
        return np.vstack(banks)

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        both = floored_log(through_bank(frames, self.bank()))
        levels = np.hsplit(both, [self.detector_bands])
        return np.hstack([level - level.mean(axis=1, keepdims=True) for level in levels])

    def torch_analyse(self, frames: torch.Tensor) -> torch.Tensor:
        both = torch_through_bank(frames, self.bank(), self.fft_size).clamp(min=1).log()
        levels = both[..., : self.detector_bands], both[..., self.detector_bands :]
        return torch.cat([level - level.mean(dim=-1, keepdim=True) for level in levels], dim=-1)

    def columns(self, part: str) -> slice:
        if self.selected is not None:
            return slice(None)
        return (
            slice(self.detector_bands) if part == "detector" else slice(self.detector_bands, None)
        )
