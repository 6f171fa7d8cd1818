"""From a confidence, on a model's own scale, to how often such an answer is right."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Odds:
    """The log odds are a line in asinh(confidence / scale), which tames very large confidences."""

    scale: float
    slope: float
    offset: float

    def probability(self, confidence: float) -> float:
        log_odds = self.slope * math.asinh(confidence / self.scale) + self.offset
        return (1 + math.tanh(log_odds / 2)) / 2

    def confidence_at(self, probability: float) -> float:
        place = (math.log(probability / (1 - probability)) - self.offset) / self.slope
        return self.scale * math.sinh(max(min(place, 100), -100))
