"""Front-ends on a mel filter bank: `fbank`, `mfcc` and `plp`."""

from dataclasses import dataclass

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from sorilab.frontends.spectra import (
    cosine_transform,
    filter_bank,
    floored_log,
    mel_centres,
    through_bank,
    torch_through_bank,
)
from sorilab.frontends.spectral import Spectral
from sorilab.frontends.torch_prediction import (
    in_double,
    torch_cepstra,
    torch_levinson,
)
from sorilab.kernels.prediction import levinson, lpc_cepstra
from sorilab.runtime.errors import UserError
from sorilab.sound.torch_frames import constant


@dataclass(eq=False, kw_only=True)
class Fbank(Spectral):
    """Log energies of mel bands. `power=False` sums magnitudes instead."""

    bands: PositiveInt = 26
    low_hz: NonNegativeFloat = 0
    high_hz: PositiveFloat | None = None
    power: bool = True

    @property
    def limits_hz(self) -> tuple[float, float]:
        return self.low_hz, min(self.high_hz or np.inf, self.rate / 2)

    def _bank(self) -> np.ndarray:
        return filter_bank(self.rate, self.fft_size, self.bands, *self.limits_hz)

    def band_energies(self, frames: np.ndarray) -> np.ndarray:
        return through_bank(frames, self._bank(), self.power)

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        return floored_log(self.band_energies(frames))

    def torch_analyse(self, frames: torch.Tensor) -> torch.Tensor:
        return (
            torch_through_bank(frames, self._bank(), self.fft_size, self.power).clamp(min=1).log()
        )


@dataclass(eq=False, kw_only=True)
class Mfcc(Fbank):
    """Mel cepstra 1 to `order`, then c0 if asked for.

    >>> import torch
    >>> Mfcc(sample_rate=16000, energy=True, delta=True)(torch.randn(16000)).shape
    torch.Size([98, 26])
    """

    order: PositiveInt = 12
    c0: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.order >= self.bands:
            raise UserError(
                f"{self.bands} bands hold only {self.bands - 1} cepstra; "
                "lower frontend.order or raise frontend.bands."
            )

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        return super().analyse(frames) @ cosine_transform(self.bands, self.order, self.c0)

    def torch_analyse(self, frames: torch.Tensor) -> torch.Tensor:
        transform = constant(cosine_transform(self.bands, self.order, self.c0))
        return super().torch_analyse(frames) @ transform.to(frames.device)

    def quefrencies(self, count: int) -> np.ndarray:
        return np.arange(1, count + 1) % (self.order + 1)


@dataclass(eq=False, kw_only=True)
class Plp(Mfcc):
    """Cepstra of an all-pole fit to loudness: bands weighted for hearing, then compressed."""

    lpc_order: PositiveInt | None = None
    compression: PositiveFloat = 0.33

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        centres, order = mel_centres(self.bands, *self.limits_hz), self.lpc_order or self.order
        energies = self.band_energies(frames)
        return plp_cepstra(energies, centres, self.compression, order, self.order, self.c0)

    def torch_analyse(self, frames: torch.Tensor) -> torch.Tensor:
        centres, order = mel_centres(self.bands, *self.limits_hz), self.lpc_order or self.order
        energies = torch_through_bank(frames, self._bank(), self.fft_size, self.power)
        return torch_plp_cepstra(energies, centres, self.compression, order, self.order, self.c0)


def plp_cepstra(
    energies: np.ndarray,
    centres_hz: np.ndarray,
    compression: float,
    order: int,
    count: int,
    c0: bool,
) -> np.ndarray:
    """`count` cepstra of an `order`-pole fit to band energies [frames, bands], then any c0."""
    if order > len(centres_hz):
        raise UserError(f"{len(centres_hz)} bands are too few for a PLP fit of order {order}.")
    loudness = (np.maximum(energies, 1) * _equal_loudness(centres_hz)) ** compression
    lags = np.fft.irfft(np.pad(loudness, [(0, 0), (1, 1)], mode="edge"))[:, : order + 1]
    predictors, _, residual = levinson(np.ascontiguousarray(lags))
    cepstra = lpc_cepstra(predictors, count)
    return np.column_stack([cepstra, np.log(residual)]) if c0 else cepstra


def torch_plp_cepstra(
    energies: torch.Tensor,
    centres_hz: np.ndarray,
    compression: float,
    order: int,
    count: int,
    c0: bool,
) -> torch.Tensor:
    loudness = (
        energies.clamp(min=1) * constant(_equal_loudness(centres_hz)).to(energies.device)
    ) ** compression
    to_lags = np.fft.irfft(np.pad(np.eye(len(centres_hz)), [(0, 0), (1, 1)], mode="edge"))
    loudness = in_double(loudness)
    lags = loudness @ torch.tensor(to_lags[:, : order + 1]).to(loudness.device)
    predictors, _, residual = torch_levinson(lags)
    cepstra = torch_cepstra(predictors, count).float()
    return torch.cat([cepstra, residual.float().log()], dim=-1) if c0 else cepstra


def _equal_loudness(hertz: np.ndarray) -> np.ndarray:
    squared = hertz**2
    return (squared / (squared + 1.6e5)) ** 2 * (squared + 1.44e6) / (squared + 9.61e6)
