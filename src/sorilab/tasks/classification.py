"""The task whose classes are the values of any column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from sorilab.corpora import Corpus
from sorilab.corpora.classes import TextSettings
from sorilab.corpora.corpus import LABEL
from sorilab.corpora.labelling import confounds, with_labels
from sorilab.data import Clip, Goal
from sorilab.data.splits import Splits
from sorilab.models import Model
from sorilab.results.labels import SCORE_PREFIX
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct
from sorilab.runtime.rejection import finite
from sorilab.tasks.task import ModelUnderTest, Task, utterance_columns


@dataclass(frozen=True, kw_only=True)
class Classification(Task):
    """Which label has this clip? `label` names the corpus's column, such as `emotion`."""

    label: str = LABEL

    kind: ClassVar[str] = "classification"

    def __post_init__(self) -> None:
        if self.goal.column in ("", "speaker"):
            raise UserError("task.label names a column. For speakers, use task=identification.")

    @property
    def goal(self) -> Goal:  # type: ignore[override]
        return Goal("label", column=self.label.strip().lower())

    def with_classes(self, corpus: Corpus, settings: TextSettings) -> Corpus:
        return with_labels(corpus, self.goal.column, settings)

    def problems_of(self, corpus: Corpus) -> list[str]:
        return confounds(corpus.utterances, self.goal.column)

    def check(self, splits: Splits, model: Model) -> None:
        if not all(map(self.goal.label, splits.examples())):
            raise UserError(
                f"This data module joins or makes recordings that have no one {self.goal.column}; "
                "use data=as_is."
            )
        super().check(splits, model)

    def trials(self, scorer: ModelUnderTest, clips: Sequence[Clip]) -> pd.DataFrame:
        names, scores = list(scorer.model.enrolled), finite(scorer.model.score(clips)).astype(float)
        table = utterance_columns(clips).assign(
            reference=[self.goal.label(clip.example) for clip in clips],
            hypothesis=[names[index] for index in scores.argmax(axis=1)],
            score=scores.max(axis=1),
        )
        by_label = {SCORE_PREFIX + x: scores[:, names.index(x)] for x in distinct(names)}
        return table.join(pd.DataFrame(by_label))
