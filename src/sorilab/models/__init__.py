"""Models: Lightning modules that learn classes and score clips against them."""

from sorilab.models.coil.model import ContinuantMlp
from sorilab.models.model import Model
from sorilab.models.stage import PatternRule, SegmentedStage, Stage

__all__ = ["ContinuantMlp", "Model", "PatternRule", "SegmentedStage", "Stage"]
