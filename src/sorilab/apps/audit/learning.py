"""Training the audit's small models, which belong to no run."""

import statistics
from collections.abc import Sequence
from typing import TypeVar

from sorilab.corpora import Utterance
from sorilab.data import Clip, Example, Goal
from sorilab.data.clips import grouped, make_clips
from sorilab.frontends import Frontend
from sorilab.models import Model
from sorilab.models.model import Context
from sorilab.runs.fitting import Fitter
from sorilab.runtime.decoding.graphs import Lexicon

Trained = TypeVar("Trained", bound=Model)


def clips_by(frontend: Frontend, utterances: Sequence[Utterance]) -> list[Clip]:
    frontend.adopt_rate(statistics.median_low(utterance.audio.rate for utterance in utterances))
    return make_clips([*map(Example.of, utterances)], frontend, "mean")


def learnt(
    model: Trained, frontend: Frontend, goal: Goal, clips: Sequence[Clip], lexicon: Lexicon
) -> Trained:
    model.bind(Context(goal, frontend, 0, lexicon))
    Fitter(joins_cluster=False).run(model, model.learn(clips, []))
    return model


def enrolled(model: Trained, clips: Sequence[Clip]) -> Trained:
    fresh = model.with_classes({})
    classes = grouped(clips, model.run_context.goal.label)
    Fitter(joins_cluster=False).run(fresh, fresh.enrol(classes))
    return fresh
