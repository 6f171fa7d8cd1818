"""The task whose classes are words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from sorilab.checkpoint import Checkpoint
from sorilab.corpora import Corpus
from sorilab.corpora.survey import vocabulary_problems
from sorilab.data import Clip, Example, Goal
from sorilab.data.splits import Splits, examples_of
from sorilab.errors import refuse_if_any
from sorilab.models import Model
from sorilab.tasks.task import Scorer, Task, utterance_columns


@dataclass(frozen=True, kw_only=True)
class Recognition(Task):
    """What was said? With `allow_unknown`, words that cannot be known count as errors."""

    allow_unknown: bool = False
    kind: ClassVar[str] = "recognition"
    goal: ClassVar[Goal] = Goal("text")

    def problems_of(self, corpus: Corpus) -> list[str]:
        return vocabulary_problems([(x.speaker, x.text) for x in corpus.utterances])

    def unknown(self, tested: Sequence[Example], model: Model, stored: Checkpoint) -> set[str]:
        return {word for each in tested for word in each.words} - set(stored.vocabulary)

    def check(self, splits: Splits, model: Model) -> None:
        unknown_in = model.unknown_in(splits.train)
        tested = examples_of(splits.test)
        unknown = {part: each.name for each in reversed(tested) for part in unknown_in(each.text)}
        refuse_if_any(
            []
            if self.allow_unknown
            else [f"'{part}', in {name}" for part, name in unknown.items()],
            "These are tested but never trained",
            "Add training clips of them, or count them as errors with task.allow_unknown=true.",
        )

    def trials(self, scorer: Scorer, clips: Sequence[Clip]) -> pd.DataFrame:
        return utterance_columns(clips).assign(
            reference=[clip.example.text for clip in clips], hypothesis=scorer.transcribe(clips)
        )
