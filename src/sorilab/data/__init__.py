"""Data modules: protocols that turn any corpus into the splits that a task needs."""

from sorilab.data.batches import Batch
from sorilab.data.clips import Clip
from sorilab.data.digits import DigitStrings, IsolatedWords
from sorilab.data.fast_speech import FastSpeech
from sorilab.data.module import DataModule
from sorilab.data.near_far import NearFar
from sorilab.data.splits import Goal
from sorilab.data.streams import Streams
from sorilab.data.trials import ListedTrials
from sorilab.runtime.audio.examples import Example

__all__ = [
    "Batch",
    "Clip",
    "DataModule",
    "DigitStrings",
    "Example",
    "FastSpeech",
    "Goal",
    "IsolatedWords",
    "ListedTrials",
    "NearFar",
    "Streams",
]
