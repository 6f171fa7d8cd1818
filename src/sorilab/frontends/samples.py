"""The front-end of a net that computes its own frames, by the twin of `analysis`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sorilab.errors import UserError
from sorilab.frontends.frontend import SHORTEST_TRIM_SECONDS, Frontend
from sorilab.frontends.twins import Twin, twin_of
from sorilab.sound.channels import Channel, to_mono
from sorilab.sound.endpoints import find_endpoints


@dataclass(eq=False, kw_only=True)
class Samples(Frontend):
    """Mono samples as they are, trimmed if `analysis` would trim them."""

    channel: Channel = "mean"
    least_seconds: float = 0

    frame_based: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.analysis: Frontend

    @classmethod
    def before(cls, analysis: Frontend) -> "Samples":
        if analysis.select or getattr(analysis, "beam", False):
            raise UserError("model.torch_frontend goes with neither frontend.select nor a beam.")
        least = SHORTEST_TRIM_SECONDS * analysis.frame_based
        made = cls(sample_rate=analysis.sample_rate, trim=analysis.trim, least_seconds=least)
        made.analysis = analysis
        made.twin()
        return made

    def remaining_analysis(self) -> Frontend:
        """What is left for the net to do, once the samples are resampled and trimmed."""
        return replace(self.analysis, sample_rate=self.rate, trim=False)

    def twin(self) -> Twin:
        return twin_of(self.remaining_analysis())

    @property
    def hop(self) -> int:
        return 1

    def analyse_batch(self, waveforms: Sequence[np.ndarray]) -> list[np.ndarray]:
        mono = (to_mono(np.atleast_2d(each), self.rate, self.channel) for each in waveforms)
        return [np.asarray(self.prepared(each), np.float32)[:, None] for each in mono]

    def prepared(self, waveform: np.ndarray) -> np.ndarray:
        if not self.trim:
            return waveform
        return waveform[find_endpoints(waveform, self.rate, least_seconds=self.least_seconds)]

    def finish(self, analysis: np.ndarray) -> np.ndarray:
        return analysis
