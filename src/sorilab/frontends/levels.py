"""The front-end of a model whose parts bring their own."""

from dataclasses import dataclass

import numpy as np

from sorilab.frontends.spectral import Spectral


@dataclass(eq=False, kw_only=True)
class Levels(Spectral):
    """Only each frame's energy, which is enough to find clips that are silent or too short."""

    energy: bool = True

    def analyse(self, frames: np.ndarray) -> np.ndarray:
        return frames[:, :0]
