"""The classes that a run knows now, with its later enrolments and any calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sorilab.data import Clip
from sorilab.errors import UserError
from sorilab.runs.system import System
from sorilab.runs.verification.decisions import Decider
from sorilab.runs.verification.site import Site
from sorilab.runs.verification.verifier import Verifier
from sorilab.state import State
from sorilab.terminal import log


@dataclass(frozen=True)
class ClassGroup:
    """Classes that are scored in one way. A calibrated run may have several such groups."""

    verifier: Verifier
    states: dict[str, State]
    threshold: float | None = None
    own_thresholds: dict[str, float] = field(default_factory=dict)

    def scores(self, clips: Sequence[Clip]) -> np.ndarray:
        if (system := self.verifier.system).task.goal.classes == "text":
            return system.model.score(clips)
        return self.verifier.scores(clips, list(self.states.values()))


def class_groups(run: Path, false_accept: float | None) -> tuple[System, list[ClassGroup]]:
    site = Site(run)
    system = site.trained.system
    if system.task.goal.classes == "text":
        if false_accept is not None:
            raise UserError("A false-accept rate is for speakers, and this run knows words.")
        return system, [ClassGroup(site.trained, system.model.enrolled)]
    decider, groups = Decider(site), []
    enrolled = decider.by_verifier(list(site.enrolments.all()))
    for verifier, speakers in enrolled.items():
        states = {name: each.voice.state for name, each in speakers.items()}
        if verifier.held_out is None and false_accept is None:
            groups.append(ClassGroup(verifier, states))
            continue
        threshold = decider.held_out(verifier, false_accept).threshold(false_accept)
        own = {name: each.threshold(false_accept) for name, each in speakers.items()}
        groups.append(ClassGroup(verifier, states, threshold, own))
    if any(each.id for each in enrolled.get(site.trained, {}).values()):
        log.warning(
            "Decide by the file's `thresholds`, which has each enrolment's own. Its `threshold` is "
            "the run's bare one, and may let in the impostors of those who enrolled later. The "
            "file does not refuse noise, or have the guard of `verify`."
        )
    return system, groups
