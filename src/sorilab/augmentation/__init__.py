"""Altered copies of training clips, and masks over what a network hears."""

from sorilab.augmentation.augmenter import Augmentation, Augmenter
from sorilab.augmentation.kinds import (
    AddNoise,
    AddRoom,
    ChangeChannel,
    ChangeGain,
    ChangeSpeed,
    FrequencyMask,
    TimeMask,
)

__all__ = [
    "AddNoise",
    "AddRoom",
    "Augmentation",
    "Augmenter",
    "ChangeChannel",
    "ChangeGain",
    "ChangeSpeed",
    "FrequencyMask",
    "TimeMask",
]
