"""The classes that a run knows now, with its later enrolments and any calibration."""

from collections.abc import Sequence
from dataclasses import dataclass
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
    enrolled = decider.by_verifier()
    for verifier, speakers in enrolled.items():
        threshold = None
        if verifier.held_out is not None or false_accept is not None:
            threshold = decider.held_out(verifier, false_accept).threshold(false_accept)
        states = {name: each.voice.state for name, each in speakers.items()}
        groups.append(ClassGroup(verifier, states, threshold))
    if any(each.id for each in enrolled.get(site.trained, {}).values()):
        log.warning(
            "The file has the bare threshold. `verify` raises it for speakers who enrolled on "
            "other microphones, and the file cannot, so it may let their impostors in. Use "
            "`sorilab calibrate` before exporting."
        )
    return system, groups
