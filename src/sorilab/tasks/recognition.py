"""The task whose classes are words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from sorilab.corpora import Corpus
from sorilab.corpora.classes import TextSettings, with_classes
from sorilab.corpora.survey import vocabulary_problems
from sorilab.data import Clip, Example, Goal
from sorilab.data.splits import Splits, examples_of
from sorilab.data.word_streams import Cut
from sorilab.models import Model
from sorilab.runtime.errors import refuse_if_any
from sorilab.runtime.rejection import NONE, is_none
from sorilab.runtime.terminal import log
from sorilab.stored.checkpoint import Checkpoint
from sorilab.tasks.task import ModelUnderTest, Task, utterance_columns


@dataclass(frozen=True, kw_only=True)
class Recognition(Task):
    """What was said? With `allow_unknown`, words that cannot be known count as errors."""

    allow_unknown: bool = False
    kind: ClassVar[str] = "recognition"
    goal: ClassVar[Goal] = Goal("text")

    def with_classes(self, corpus: Corpus, settings: TextSettings) -> Corpus:
        corpus, notes = with_classes(corpus, settings)
        for note in notes:
            log.info("%s", note)
        return corpus

    def problems_of(self, corpus: Corpus) -> list[str]:
        return vocabulary_problems([(x.speaker, x.text) for x in corpus.utterances])

    def unknown(self, tested: Sequence[Example], model: Model, stored: Checkpoint) -> set[str]:
        said = {word for each in tested for word in each.words if not is_none(word)}
        return said - set(stored.vocabulary)

    def check(self, splits: Splits, model: Model) -> None:
        tested = [example for example in examples_of(splits.test) if not is_none(example.text)]
        unknown_in = (Model if tested and tested[0].is_class else type(model)).unknown_in(
            model, splits.train
        )
        unknown = {part: each.name for each in reversed(tested) for part in unknown_in(each.text)}
        refuse_if_any(
            []
            if self.allow_unknown
            else [f"'{part}', in {name}" for part, name in unknown.items()],
            "These are tested but never trained",
            "Add training clips of them, or count them as errors with task.allow_unknown=true.",
        )

    def trials(self, scorer: ModelUnderTest, clips: Sequence[Clip]) -> pd.DataFrame:
        said, heard = [clip.example.text for clip in clips], scorer.transcribe(clips)
        if cuts := [clip.example for clip in clips if isinstance(clip.example, Cut)]:
            answers = zip(cuts, heard, strict=True)
            return utterance_columns(clips).assign(
                stream=["speech" if cut.is_running_speech else "word" for cut in cuts],
                reference=[NONE if is_none(each) else each for each in said],
                seconds=[cut.delay if cut.text == cut.phrase else cut.hop for cut in cuts],
                follows=[cut.follows for cut in cuts],
                hypothesis=[x if cut.is_found and not is_none(x) else NONE for cut, x in answers],
                score=self.confidences(scorer.model, clips).astype(float),
            )
        return utterance_columns(clips).assign(
            reference=[NONE if is_none(each) else each for each in said],
            hypothesis=[NONE if is_none(each) else each for each in heard],
        )

    def answers(self, scorer: ModelUnderTest, clips: Sequence[Clip]) -> list[str]:
        return ["" if is_none(each) else each for each in super().answers(scorer, clips)]

    def confidences(self, model: Model, clips: Sequence[Clip]) -> np.ndarray:
        """Below zero where "none of these" leads."""
        leads = super().confidences(model, clips)
        if not any(map(is_none, model.enrolled)):
            return leads
        return np.where([*map(is_none, model.transcribe(clips))], -np.abs(leads), leads)
