"""What every task does: pick the classes, run the trials, and measure them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from sorilab.configuration.building import build
from sorilab.corpora import Corpus
from sorilab.corpora.classes import TextSettings
from sorilab.data import Clip, Example, Goal
from sorilab.data.splits import Splits, examples_of
from sorilab.models import Model, Stage
from sorilab.runtime.errors import refuse_if_any, some_of
from sorilab.runtime.ordering import distinct
from sorilab.runtime.terminal import log
from sorilab.stored.checkpoint import Checkpoint


class ModelUnderTest(NamedTuple):
    """A model, and its way to words: through any compensation for speaking rate."""

    model: Model
    transcribe: Callable[[Sequence[Clip]], list[str]]


@dataclass(frozen=True, kw_only=True)
class Task:
    """A subclass sets `goal`. By default, each clip is of one of the classes that were learnt."""

    kind: ClassVar[str] = "identification"
    """Names the layout of `scores.csv`, and the metrics that follow from it."""
    goal: ClassVar[Goal]

    def make_model(self, node: Mapping[str, Any], frontend: Mapping[str, Any]) -> Model:
        """From the config's `model`, as this task needs it."""
        return build("model", node, Model)

    def with_classes(self, corpus: Corpus, settings: TextSettings) -> Corpus:
        """The corpus as this task takes it."""
        if corpus.none:
            log.info("Left out %d recording(s) of no word and no speaker.", len(corpus.none))
        return corpus

    def problems_of(self, corpus: Corpus) -> list[str]:
        """What to warn of before training."""
        return []

    def check(self, splits: Splits, model: Model) -> None:
        """Refuse splits whose trials could not be answered."""
        tested = {*map(self.goal.label, examples_of(splits.test))}
        known = {self.goal.label(x) for each in splits.test.values() for x in each.enrol}
        refuse_if_any(sorted(tested - known), "These are tested but never trained")

    def check_again(
        self, splits: Splits, model: Model, stored: Checkpoint, same_corpus: bool
    ) -> None:
        """Refuse data that cannot test a stored model, before it is evaluated."""
        if self.goal.enrols:
            self.check(splits, model)
            both = {example.speaker for example in examples_of(splits.test)} & set(stored.speakers)
            both = both if self.goal.open_set else set()
            refuse_if_any(
                sorted(both) * same_corpus,
                "Leakage: these speakers would be tested, but the model was trained on them",
            )
            if both:
                log.warning(
                    "%d tested speaker(s) have the names of the model's background speakers: %s. "
                    "If they are the same people, the figures do not hold for new voices.",
                    *(len(both), some_of(distinct(both))),
                )
        elif new := sorted(self.unknown(examples_of(splits.test), model, stored)):
            log.warning(
                "The model was not trained on these %ss: %s",
                "label" if self.goal.column else "word",
                ", ".join(new),
            )

    def unknown(self, tested: Sequence[Example], model: Model, stored: Checkpoint) -> set[str]:
        return {*map(self.goal.label, tested)} - model.enrolled.keys()

    def learn(
        self, model: Model, clips: Sequence[Clip], held_out: Sequence[Clip], spare: Sequence[Clip]
    ) -> Iterator[Stage]:
        """Have the model learn what its classes share."""
        return model.learn(clips, held_out)

    def trials(self, scorer: ModelUnderTest, clips: Sequence[Clip]) -> pd.DataFrame:
        """The rows of `scores.csv` for one condition."""
        names, scores = list(scorer.model.enrolled), scorer.model.score(clips)
        return utterance_columns(clips).assign(
            reference=[self.goal.label(clip.example) for clip in clips],
            hypothesis=[names[index] for index in scores.argmax(axis=1)],
            score=scores.max(axis=1).astype(float),
        )

    def answers(self, scorer: ModelUnderTest, clips: Sequence[Clip]) -> list[str]:
        """What `recognize` says of each clip."""
        if self.goal.transcribes:
            return scorer.transcribe(clips)
        return Model.transcribe(scorer.model, clips)

    def confidences(self, model: Model, clips: Sequence[Clip]) -> np.ndarray:
        """To reject by: each answer's lead; for speakers, the best score and the next."""
        if self.goal.enrols:
            return -np.sort(-model.score(clips), axis=1)[:, :2]
        return (type(model) if self.goal.transcribes else Model).confidences(model, clips)


def utterance_columns(clips: Sequence[Clip]) -> pd.DataFrame:
    rows = [(clip.example.name, clip.example.speaker) for clip in clips]
    return pd.DataFrame(rows, columns=["utterance", "speaker"])
