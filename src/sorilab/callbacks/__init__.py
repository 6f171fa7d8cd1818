"""Lightning callbacks that own a training rule and hand it to the model's current stage."""

from sorilab.callbacks.patterns import PatternLearningRate, PatternOmission
from sorilab.callbacks.resegmentation import Resegmentation

__all__ = ["PatternLearningRate", "PatternOmission", "Resegmentation"]
