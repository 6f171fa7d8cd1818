"""`frontend=hcnn30`: the thirty features of Kim and Lee (1993), section III."""

from dataclasses import dataclass

import numpy as np

from sorilab.frontends.linear_prediction import Lpcc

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

    def statics(self, analysis: np.ndarray) -> np.ndarray:
        statics = super().statics(analysis)
        if self.energy and self.normalize != "mean_variance":
            statics[:, -1] *= _ENERGY_SCALE
        return statics
