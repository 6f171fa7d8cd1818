"""Front-ends on linear prediction (Park, Kim, Moon and Hahn, eq. 1-5).

Signs follow eq. 1, x[t] ≈ sum of a[i] x[t - i], so voiced speech has a positive first PARCOR
coefficient. SPTK's predictors and PARCOR coefficients, and HTK's predictors, are the negatives.
"""

from dataclasses import dataclass

import numpy as np
import torch
from pydantic import PositiveInt

from sorilab.frontends.spectral import Spectral
from sorilab.frontends.torch_prediction import (
    torch_arcsine,
    torch_autocorrelation,
    torch_cepstra,
    torch_levinson,
    torch_line_frequencies,
)
from sorilab.kernels.prediction import autocorrelation, levinson, line_frequencies, lpc_cepstra


@dataclass(eq=False, kw_only=True)
class Lpc(Spectral):
    """The predictor coefficients."""

    order: PositiveInt = 12

    def fit(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return predictors and PARCOR coefficients, each [count, order]."""
        return levinson(autocorrelation(frames, self.width, self.order))[:2]

    def torch_fit(self, frames: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return torch_levinson(torch_autocorrelation(frames, self.order))[:2]

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        return self.fit(frames)[0]

    def torch_analyse(self, frames: torch.Tensor) -> torch.Tensor:
        return self.torch_fit(frames)[0]


class Parcor(Lpc):
    """Partial correlations, also called reflection coefficients."""

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        return self.fit(frames)[1]

    def torch_analyse(self, frames: torch.Tensor) -> torch.Tensor:
        return self.torch_fit(frames)[1]


class LogAreaRatios(Parcor):
    """log((1 - k) / (1 + k)) of each reflection coefficient k, eq. 4."""

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        return -2 * np.arctanh(super().analyse(frames))

    def torch_analyse(self, frames: torch.Tensor) -> torch.Tensor:
        parcor = super().torch_analyse(frames)
        return ((1 - parcor) / (1 + parcor)).float().log()


class Arcsine(Parcor):
    """The arcsines of the reflection coefficients, eq. 5."""

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        return np.arcsin(super().analyse(frames))

    def torch_analyse(self, frames: torch.Tensor) -> torch.Tensor:
        return torch_arcsine(super().torch_analyse(frames))


class Lsf(Parcor):
    """Line spectral frequencies, in radians."""

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        return line_frequencies(super().analyse(frames))

    def torch_analyse(self, frames: torch.Tensor) -> torch.Tensor:
        return torch_line_frequencies(super().torch_analyse(frames))


@dataclass(eq=False, kw_only=True)
class Lpcc(Lpc):
    """Cepstra of the all-pole filter, eq. 2. There are `order` of them unless `cepstra` is set."""

    cepstra: PositiveInt | None = None

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        return lpc_cepstra(super().analyse(frames), self.cepstra or self.order)

    def torch_analyse(self, frames: torch.Tensor) -> torch.Tensor:
        return torch_cepstra(super().torch_analyse(frames), self.cepstra or self.order)
