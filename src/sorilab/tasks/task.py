"""What every task does: pick the classes, run the trials, and measure them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from sorilab.data import Clip, Goal
from sorilab.data.splits import Splits
from sorilab.models import Model


class Scorer(NamedTuple):
    """A model, and its way to words: through any compensation for speaking rate."""

    model: Model
    transcribe: Callable[[Sequence[Clip]], list[str]]
    prepared: Callable[[Sequence[Clip]], Sequence[Clip]] = list


@dataclass(frozen=True, kw_only=True)
class Task:
    kind: ClassVar[str]
    """Names the layout of `scores.csv`, and the metrics that follow from it."""
    goal: ClassVar[Goal]

    def check(self, splits: Splits, model: Model) -> None:
        """Refuse splits whose trials could not be answered."""
        raise NotImplementedError

    def trials(self, scorer: Scorer, clips: Sequence[Clip]) -> pd.DataFrame:
        """The rows of `scores.csv` for one condition."""
        raise NotImplementedError

    def answers(self, scorer: Scorer, clips: Sequence[Clip]) -> list[str]:
        """What `recognize` says of each clip."""
        return Model.transcribe(scorer.model, scorer.prepared(clips))

    def confidences(self, model: Model, clips: Sequence[Clip]) -> np.ndarray:
        """Of each answer, to reject by. By default, the best class's lead."""
        return Model.confidences(model, clips)


def utterance_columns(clips: Sequence[Clip]) -> pd.DataFrame:
    rows = [(clip.example.name, clip.example.speaker) for clip in clips]
    return pd.DataFrame(rows, columns=["utterance", "speaker"])
