"""Data modules: protocols that turn any corpus into the splits that a task needs."""

from sorilab.corpora.example import Example
from sorilab.data.batches import Batch
from sorilab.data.clips import Clip
from sorilab.data.digits import DigitStrings, IsolatedWords
from sorilab.data.fast_speech import FastSpeech
from sorilab.data.goal import Goal
from sorilab.data.module import DataModule
from sorilab.data.near_far import NearFar
from sorilab.data.streams import Streams
from sorilab.data.trials import ListedTrials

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
