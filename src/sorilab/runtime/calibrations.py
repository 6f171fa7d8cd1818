"""`calibrations/`: each calibration is one file, laid over a `model.ckpt` that never changes."""

from dataclasses import dataclass
from pathlib import Path

from sorilab.errors import UserError
from sorilab.results.operating_points import HeldOut
from sorilab.runtime.acoustics import Acoustics
from sorilab.runtime.protocol import Scorer, Store
from sorilab.runtime.verifier import Verifier
from sorilab.state import State, as_state, from_state

CALIBRATION_FORMAT = 1
_FILES = "[0-9]" * 6 + "-*.ckpt"


@dataclass(frozen=True)
class Scoring:
    held_out: HeldOut
    cohort: list[State]
    shared: State | None = None
    """What the model's classes share, if it was learnt anew."""
    frontend: State | None = None


@dataclass(frozen=True, kw_only=True)
class Calibration:
    id: str
    model: str
    """The id of the checkpoint that it belongs to."""
    acoustics: State | None
    kept: Scoring
    """With the trained background, which every enrolment can use."""
    relearnt: Scoring | None
    voices: dict[str, State]
    """By enrolment id, the speakers whom it enrolled again."""

    def verifiers(self, trained: Scorer) -> tuple[Verifier, Verifier]:
        """For enrolments made before it, and for new ones. They may be the same."""
        acoustics = from_state(Acoustics, self.acoustics) if self.acoustics else None
        kept = Verifier(trained, self.kept.held_out, acoustics, self.kept.cohort, calibrated=True)
        if (own := self.relearnt) is None:
            return kept, kept
        scorer = trained.adapted(own.shared or {}, own.frontend or {})
        return kept, Verifier(scorer, own.held_out, acoustics, own.cohort, calibrated=True)


class Calibrations:
    """A stack of files, of which the newest is in force."""

    def __init__(self, store: Store) -> None:
        self.store, self.folder = store, store.folder / "calibrations"

    def newest(self) -> Path | None:
        return max(self.folder.glob(_FILES), default=None)

    def load(self, path: Path) -> Calibration:
        content = self.store.load(path)
        if content.get("calibration_format", 0) > CALIBRATION_FORMAT:
            raise UserError(f"{path} has a newer format; upgrade sorilab.")
        if content.get("model") != self.store.model_id:
            raise UserError(f"{path} calibrates another run's model; remove the file.")
        return from_state(Calibration, content)

    def push(self, calibration: Calibration) -> None:
        number = int(newest.name[:6]) + 1 if (newest := self.newest()) else 1
        self._save(self.folder / f"{number:06}-{calibration.id[:8]}.ckpt", calibration)

    def forget(self, enrolment_id: str) -> None:
        for path in self.folder.glob(_FILES):
            if (calibration := self.load(path)).voices.pop(enrolment_id, None):
                self._save(path, calibration)

    def pop(self) -> None:
        if (newest := self.newest()) is None:
            raise UserError("This run has no calibration to undo.")
        newest.unlink()

    def _save(self, path: Path, calibration: Calibration) -> None:
        self.store.save(path, {"calibration_format": CALIBRATION_FORMAT, **as_state(calibration)})
