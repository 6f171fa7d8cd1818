"""`frontend=hcnn30`: the thirty features of Kim and Lee (1993), section III."""

from dataclasses import dataclass

import numpy as np
import torch
from torch.nn import functional

from sorilab.frontends.linear_prediction import Lpcc
from sorilab.frontends.spectral import TorchSpectral
from sorilab.frontends.torch_frontend import TorchFrontend

# 50 dB then spans about -1 to 0, like the cepstra, and fits the predictor's sigmoid outputs.
_ENERGY_SCALE = 1 / 12


@dataclass(eq=False, kw_only=True)
class UnitCepstra(Lpcc):
    """LPC cepstra scaled to unit length, with log energy brought to the same range."""

    def prepared(self, waveform: np.ndarray) -> np.ndarray:
        # Frames are centred on the word's ends, so that a long window costs a short word none.
        return np.pad(super().prepared(waveform), self.width // 2, mode="reflect")

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        cepstra = super().analyse(frames)
        return cepstra / np.maximum(np.linalg.norm(cepstra, axis=1, keepdims=True), 1e-9)

    def torch_analyse(self, frames: torch.Tensor) -> torch.Tensor:
        return functional.normalize(super().torch_analyse(frames).float(), dim=-1, eps=1e-9)

    def torch_module(self) -> TorchFrontend:
        return _TorchUnitCepstra(self)

    def statics(self, analysis: np.ndarray) -> np.ndarray:
        statics = super().statics(analysis)
        if self.energy and self.normalize != "mean_variance":
            statics[:, -1] *= _ENERGY_SCALE
        return statics


class _TorchUnitCepstra(TorchSpectral):
    def frame_counts(self, lengths: torch.Tensor) -> torch.Tensor:
        return super().frame_counts(lengths + self.frontend.width // 2 * 2)

    def padded(self, samples: torch.Tensor, lengths: torch.Tensor | None) -> torch.Tensor:
        half = (self.frontend.width // 2,) * 2
        if lengths is None:
            return functional.pad(samples, half, "reflect")
        own = zip(samples, lengths.tolist(), strict=True)
        rows = [functional.pad(x[None, :length], half, "reflect")[0] for x, length in own]
        return torch.nn.utils.rnn.pad_sequence(rows, batch_first=True)

    def statics(self, *parts: torch.Tensor) -> torch.Tensor:
        statics = super().statics(*parts)
        if not self.frontend.energy or self.frontend.normalize == "mean_variance":
            return statics
        return torch.cat([statics[..., :-1], statics[..., -1:] * _ENERGY_SCALE], dim=2)
