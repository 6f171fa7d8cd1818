"""The classes that a run knows now, with its later enrolments and any calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import torch

from sorilab.data import Example
from sorilab.errors import UserError
from sorilab.frontends.torch_frontend import TorchClip
from sorilab.models.model import torch_scores
from sorilab.runs.system import System
from sorilab.runtime.cohorts import against_cohort
from sorilab.runtime.decisions import Decider
from sorilab.runtime.gallery import Gallery
from sorilab.runtime.protocol import Deployment
from sorilab.runtime.verifier import Verifier
from sorilab.state import State
from sorilab.terminal import log
from sorilab.trained.scorer import SystemScorer


@dataclass(frozen=True)
class ClassGroup:
    """Classes that are scored in one way. A calibrated run may have several such groups."""

    verifier: Verifier
    states: dict[str, State]
    threshold: float | None = None
    own_thresholds: dict[str, float] = field(default_factory=dict)

    @property
    def system(self) -> System:
        return cast(SystemScorer, self.verifier.scorer).system

    def scores(self, recordings: Sequence[Example]) -> np.ndarray:
        if not (system := self.system).task.goal.enrols:
            return system.model.score(system.clips(recordings))
        return self.verifier.scores(recordings, list(self.states.values()))

    def torch_scores(self, samples: torch.Tensor, rate: int) -> torch.Tensor:
        cohort = {f"\n{number}": each for number, each in enumerate(self.verifier.cohort)}
        model, count = self.system.model.with_classes(self.states | cohort), len(self.states)
        scores = torch_scores(
            model,
            self.system.config.chosen("model"),
            TorchClip(samples, rate, self.system.frontend),
        )
        return against_cohort(scores[:count], scores[count:]) if cohort else scores


def class_groups(model: Deployment, false_accept: float | None) -> list[ClassGroup]:
    gallery = Gallery(model)
    if not model.enrols:
        if false_accept is not None:
            raise UserError("A false-accept rate is for speakers, and this run knows words.")
        return [ClassGroup(gallery.trained, model.classes)]
    decider, groups = Decider(gallery), []
    enrolled = decider.by_verifier(list(gallery.enrolments.all()))
    for verifier, speakers in enrolled.items():
        states = {name: each.voice.state for name, each in speakers.items()}
        if verifier.held_out is None and false_accept is None:
            groups.append(ClassGroup(verifier, states))
            continue
        threshold = decider.held_out(verifier, false_accept).threshold(false_accept)
        own = {name: each.threshold(false_accept) for name, each in speakers.items()}
        groups.append(ClassGroup(verifier, states, threshold, own))
    if any(each.id for each in enrolled.get(gallery.trained, {}).values()):
        log.warning(
            "Decide by the file's `thresholds`, which has each enrolment's own. Its `threshold` is "
            "the run's bare one, and may let in the impostors of those who enrolled later. The "
            "file does not refuse noise, or have the guard of `verify`."
        )
    return groups
