"""`calibrations/`: each calibration is one file, laid over a `model.ckpt` that never changes."""

from dataclasses import dataclass, replace
from pathlib import Path

from sorilab.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from sorilab.errors import UserError
from sorilab.results.operating_points import HeldOut
from sorilab.runs.system import System
from sorilab.runs.verification.acoustics import Acoustics
from sorilab.runs.verification.verifier import Verifier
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

    def verifiers(self, checkpoint: Checkpoint, trained: System) -> tuple[Verifier, Verifier]:
        """For enrolments made before it, and for new ones. They may be the same."""
        acoustics = from_state(Acoustics, self.acoustics) if self.acoustics else None
        kept = Verifier(trained, self.kept.held_out, acoustics, self.kept.cohort, calibrated=True)
        if self.relearnt is None:
            return kept, kept
        own = self.relearnt
        changed = replace(checkpoint, shared=own.shared or {}, frontend=own.frontend or {})
        system = System.restored(changed)
        other_rate = system.frontend.rate != trained.frontend.rate
        return kept, Verifier(
            system, own.held_out, acoustics, own.cohort, other_rate, calibrated=True
        )


class Calibrations:
    """A stack of files, of which the newest is in force."""

    def __init__(self, run: Path, model_id: str) -> None:
        self.folder, self.model_id = run / "calibrations", model_id

    def newest(self) -> Path | None:
        return max(self.folder.glob(_FILES), default=None)

    def load(self, path: Path) -> Calibration:
        content = load_checkpoint(path)
        if content.get("calibration_format", 0) > CALIBRATION_FORMAT:
            raise UserError(f"{path} has a newer format; upgrade sorilab.")
        if content.get("model") != self.model_id:
            raise UserError(f"{path} calibrates another run's model; remove the file.")
        return from_state(Calibration, content)

    def push(self, calibration: Calibration) -> None:
        number = int(newest.name[:6]) + 1 if (newest := self.newest()) else 1
        _save(self.folder / f"{number:06}-{calibration.id[:8]}.ckpt", calibration)

    def forget(self, enrolment_id: str) -> None:
        for path in self.folder.glob(_FILES):
            if (calibration := self.load(path)).voices.pop(enrolment_id, None):
                _save(path, calibration)

    def pop(self) -> None:
        if (newest := self.newest()) is None:
            raise UserError("This run has no calibration to undo.")
        newest.unlink()


def _save(path: Path, calibration: Calibration) -> None:
    save_checkpoint(path, {"calibration_format": CALIBRATION_FORMAT, **as_state(calibration)})
