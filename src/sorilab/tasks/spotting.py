"""The task whose classes are phrases, to be found in streams."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, cast

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat

from sorilab.corpora import Corpus
from sorilab.corpora.classes import TextSettings, with_classes
from sorilab.data import Clip, Goal
from sorilab.data.clips import grouped
from sorilab.data.windows import Window
from sorilab.frontends.encoders.encoder import Encoder
from sorilab.models import Fusion, Model, Stage
from sorilab.models.screened import Screened, with_less_speech
from sorilab.results.alarms import Alarms
from sorilab.runtime.errors import UserError
from sorilab.runtime.rejection import NONE
from sorilab.runtime.spotter import leading_phrases
from sorilab.runtime.terminal import log
from sorilab.runtime.threads import chunked
from sorilab.tasks.task import ModelUnderTest, Task, utterance_columns

_WINDOWS_AT_ONCE = 2048
_WEAK_SHARE = 0.1


@dataclass(frozen=True, kw_only=True)
class Spotting(Task):
    """When is each phrase said? The run's threshold allows `false_alarms` an hour in validation.

    A first model picks the share `mined` of the spare windows of other speech that it takes most
    for phrases, and the final one learns from those too. With a `screen`, that is the first model.
    """

    false_alarms: PositiveFloat = 0.5
    mined: Annotated[float, Field(ge=0, le=1)] = 0.15
    screen: bool | None = None
    screen_share: Annotated[float, Field(gt=0, le=1)] = 0.1
    kind: ClassVar[str] = "spotting"
    goal: ClassVar[Goal] = Goal("text", spots=True)

    def with_classes(self, corpus: Corpus, settings: TextSettings) -> Corpus:
        if settings.phrases is False:
            raise UserError("A spotter finds whole phrases; leave out text.phrases=false.")
        return with_classes(corpus, replace(settings, phrases=True))[0]

    def make_model(self, node: Mapping[str, Any], frontend: Mapping[str, Any]) -> Model:
        model = super().make_model(node, frontend)
        is_costly = isinstance(model, Fusion) or isinstance(
            model.make_frontend(frontend, self.goal), Encoder
        )
        if is_costly if self.screen is None else self.screen:
            return Screened(model=dict(node), share=self.screen_share)
        return model

    def learn(
        self, model: Model, clips: Sequence[Clip], held_out: Sequence[Clip], spare: Sequence[Clip]
    ) -> Iterator[Stage]:
        if isinstance(model, Screened):
            speech = [x for x in held_out if cast(Window, x.example).is_running_speech]
            yield from model.learn_screen(clips, speech or spare or clips)
            clips = [*with_less_speech(clips), *self._hardest(spare, model.screen_leads)]
        elif self.mined and spare:
            for stage in self._first_model(model, clips, held_out):
                stage.name = f"{stage.name} before mining"
                yield stage
            clips = [*clips, *self._hardest(spare, lambda some: _leads(model, some)[1])]
            model.enrolled, model.learnt = {}, type(model.learnt)()
        yield from model.learn(clips, held_out)

    def _first_model(
        self, model: Model, clips: Sequence[Clip], held_out: Sequence[Clip]
    ) -> Iterator[Stage]:
        yield from model.learn(clips, held_out)
        yield from model.tune(clips, classes := grouped(clips, self.goal.label), held_out)
        yield from model.enrol(classes)

    def _hardest(
        self, spare: Sequence[Clip], leads_of: Callable[[Sequence[Clip]], np.ndarray]
    ) -> list[Clip]:
        if not (count := round(self.mined * len(spare))):
            return []
        log.info("Mining the %d hardest of %d windows of other speech.", count, len(spare))
        return [spare[x] for x in np.sort(np.argsort(-leads_of(spare), kind="stable")[:count])]

    def trials(self, scorer: ModelUnderTest, clips: Sequence[Clip]) -> pd.DataFrame:
        windows = [cast(Window, clip.example) for clip in clips]
        heard, leads = _leads(scorer.model, clips)
        return utterance_columns(clips).assign(
            stream=[
                "withheld" if x.is_withheld else "phrase" if x.phrase else "speech" for x in windows
            ],
            reference=[window.phrase or NONE for window in windows],
            seconds=[round(window.end - window.said[1], 3) for window in windows],
            hop=[window.hop for window in windows],
            hypothesis=heard,
            score=leads,
        )

    def threshold(self, validation: pd.DataFrame) -> float:
        """From the rows of `validation.csv`, and never below even odds.

        New speech will have higher peaks, so it takes half of any gap up to the weak phrases.
        """
        conditions = [Alarms(rows) for _, rows in validation.groupby("condition", sort=False)]
        least = max(conditions[0].threshold_for(self.false_alarms), 0)
        phrases = np.concatenate([condition.phrase_scores() for condition in conditions])
        weak = float(np.quantile(np.maximum(phrases, 0), _WEAK_SHARE))
        return max((least + weak) / 2, least)


def _leads(model: Model, clips: Sequence[Clip]) -> tuple[list[str], np.ndarray]:
    scores = np.concatenate([model.score(some) for some in chunked(clips, _WINDOWS_AT_ONCE)])
    return leading_phrases(list(model.enrolled), scores)
