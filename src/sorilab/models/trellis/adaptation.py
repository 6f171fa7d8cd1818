"""Adapting densities to each speaker, by MAP."""

from collections.abc import Callable, Mapping
from typing import Generic

import numpy as np

from sorilab.models.stage import Stage
from sorilab.models.trellis.reestimation import Estimated


class MapAdaptation(Stage, Generic[Estimated]):
    """Each epoch gathers a class's statistics with its present model, and adapts the prior anew."""

    name = "enrolment"

    def __init__(
        self,
        priors: Mapping[str, Estimated],
        gather: Callable[[str, Estimated], np.ndarray],
        adapt: Callable[[np.ndarray], Estimated],
        epochs: int,
    ) -> None:
        self.adapted, self.gather, self.adapt, self.epochs = dict(priors), gather, adapt, epochs

    def batches(self) -> list[str]:
        return list(self.adapted)

    def step(self, batch: str) -> None:
        self.adapted[batch] = self.adapt(self.gather(batch, self.adapted[batch]))

    def end_epoch(self) -> dict[str, float]:
        return {}
