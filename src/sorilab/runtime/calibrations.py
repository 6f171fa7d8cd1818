"""A trained model as a verifier, and the calibrations that give it other trials."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sorilab.runtime.audio.examples import Example
from sorilab.runtime.cosines import against_cohort
from sorilab.runtime.enrolments import Store
from sorilab.runtime.errors import UserError
from sorilab.runtime.protocol import Scorer
from sorilab.runtime.state import State, as_state, read_record
from sorilab.runtime.thresholds import HeldOut


@dataclass(frozen=True, eq=False)
class Verifier:
    scorer: Scorer
    held_out: HeldOut | None
    cohort: Sequence[State] = ()
    """A stored calibration's speakers, against whom each score is measured (T-norm)."""
    calibrated: bool = False
    """Whether its trials are of the place where it is used."""

    def scores(self, recordings: Sequence[Example], states: Sequence[State]) -> np.ndarray:
        """[recordings, states]."""
        scores = self.scorer.score(recordings, [*states, *self.cohort])
        own, cohort = np.split(scores, [len(states)], axis=1)
        return np.array([*map(against_cohort, own, cohort)]) if self.cohort else own

    def embed(self, recordings: Sequence[Example]) -> State:
        """Of one speaker."""
        (state,) = self.scorer.enrol({recordings[0].speaker: recordings}).values()
        return state


@dataclass(frozen=True)
class Scoring:
    held_out: HeldOut
    cohort: list[State] = field(default_factory=list)
    shared: State | None = None
    """What the model's classes share, if it was learnt anew."""
    frontend: State | None = None


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """Trials among local speakers. A stored one may also hold a cohort, or a new background."""

    id: str
    model: str
    """The id of the checkpoint that it belongs to."""
    kept: Scoring
    """With the trained background, which every enrolment can use."""
    relearnt: Scoring | None = None
    voices: dict[str, State] = field(default_factory=dict)
    """By enrolment id, the speakers whom it enrolled again."""
    speakers: list[str] = field(default_factory=list)
    """Those who calibrated, and whose voices it therefore holds."""

    def verifiers(self, trained: Scorer) -> tuple[Verifier, Verifier]:
        """For enrolments made before it, and for new ones. They may be the same."""
        kept = Verifier(trained, self.kept.held_out, self.kept.cohort, calibrated=True)
        if (own := self.relearnt) is None:
            return kept, kept
        scorer = trained.adapted(own.shared or {}, own.frontend or {})
        return kept, Verifier(scorer, own.held_out, own.cohort, calibrated=True)


class Calibrations:
    """A stack of files, of which the newest is in force."""

    def __init__(self, store: Store) -> None:
        self.store = store

    def newest(self) -> Path | None:
        return max(self._files(), default=None)

    def load(self, path: Path) -> Calibration:
        content = self.store.load("calibration", path)
        if content.get("model") != self.store.model_id:
            raise UserError(f"{path} calibrates another run's model; remove the file.")
        return read_record(Calibration, content, path)

    def push(self, calibration: Calibration) -> None:
        number = int(newest.name[:6]) + 1 if (newest := self.newest()) else 1
        self.store.save("calibration", f"{number:06}-{calibration.id[:8]}", as_state(calibration))

    def speakers(self) -> set[str]:
        return {name for path in self._files() for name in self.load(path).speakers}

    def keep_only(self, enrolment_ids: Container[str]) -> None:
        """Erase the voices of all other enrolments."""
        for path in self._files():
            calibration = self.load(path)
            kept = {key: x for key, x in calibration.voices.items() if key in enrolment_ids}
            if len(kept) < len(calibration.voices):
                self.store.save(
                    "calibration", path.stem, as_state(replace(calibration, voices=kept))
                )

    def pop(self) -> None:
        if (newest := self.newest()) is None:
            raise UserError("This run has no calibration to undo.")
        self.store.delete("calibration", newest.stem)

    def _files(self) -> list[Path]:
        return [path for path in self.store.files("calibration") if path.name[:6].isdecimal()]
