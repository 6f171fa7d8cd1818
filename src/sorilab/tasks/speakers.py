"""Tasks whose classes are speakers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from sorilab.data import Clip, Goal
from sorilab.data.splits import Splits
from sorilab.models import Model
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import distinct
from sorilab.tasks.task import ModelUnderTest, Task, utterance_columns


@dataclass(frozen=True, kw_only=True)
class Verification(Task):
    """Is this the claimed speaker? Every test clip claims to be every enrolled speaker."""

    target_prior: Annotated[float, Field(gt=0, lt=1)] = 0.01
    kind: ClassVar[str] = "verification"
    goal: ClassVar[Goal] = Goal("speaker", open_set=True)

    def check(self, splits: Splits, model: Model) -> None:
        for name, condition in splits.test.items():
            if condition.listed:
                continue
            enrolled = {each.speaker for each in condition.enrol}
            tested = {example.speaker for example in condition.examples}
            if not enrolled & tested:
                raise UserError(f"No target trials in '{name}': no tested speaker is enrolled.")
            if len(enrolled | tested) < 2:
                raise UserError(f"No impostor trials in '{name}': it has one speaker only.")

    def trials(self, scorer: ModelUnderTest, clips: Sequence[Clip]) -> pd.DataFrame:
        model = scorer.model
        names = list(model.enrolled)
        rows = utterance_columns(clips).iloc[np.repeat(np.arange(len(clips)), len(names))]
        rows = rows.reset_index(drop=True).assign(claimed=names * len(clips))
        targets = (rows["speaker"] == rows["claimed"]).astype(int)
        return rows.assign(target=targets, score=model.score(clips).ravel().astype(float))


@dataclass(frozen=True, kw_only=True)
class Identification(Task):
    """Which of the enrolled speakers is this?"""

    goal: ClassVar[Goal] = Goal("speaker")

    def check(self, splits: Splits, model: Model) -> None:
        for condition in splits.test.values():
            enrolled = {each.speaker for each in condition.enrol}
            if strangers := distinct(
                example.speaker for example in condition.examples if example.speaker not in enrolled
            ):
                raise UserError(
                    f"{', '.join(strangers)} would be tested but never enrolled. Give them enrol "
                    "rows, or use task=verification, where they are impostors."
                )
            if len(enrolled) < 2:
                raise UserError(
                    f"Identification needs two speakers; there is only {min(enrolled)}."
                )
