"""Lightning callbacks that own a training rule and hand it to the model's current stage."""

from sorilab.callbacks.rules import PatternLearningRate, PatternOmission, Resegmentation

__all__ = ["PatternLearningRate", "PatternOmission", "Resegmentation"]
