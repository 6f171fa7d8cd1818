"""`calibrations/`: each calibration is one file, laid over the model as it was trained."""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from pathlib import Path

from sorilab.errors import UserError
from sorilab.results.operating_points import HeldOut
from sorilab.runtime.protocol import Scorer
from sorilab.runtime.store import Store
from sorilab.runtime.verifier import Verifier
from sorilab.state import State, as_state, read_record

CALIBRATION_FORMAT = 1
_FILES = "[0-9]" * 6 + "-*.ckpt"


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
        held_out = self.kept.held_out.among(len(self.speakers))
        kept = Verifier(trained, held_out, self.kept.cohort, calibrated=True)
        if (own := self.relearnt) is None:
            return kept, kept
        scorer = trained.adapted(own.shared or {}, own.frontend or {})
        return kept, Verifier(
            scorer, own.held_out.among(len(self.speakers)), own.cohort, calibrated=True
        )


class Calibrations:
    """A stack of files, of which the newest is in force."""

    def __init__(self, store: Store) -> None:
        self.store, self.folder = store, store.folder / "calibrations"

    def newest(self) -> Path | None:
        return max(self.folder.glob(_FILES), default=None)

    def load(self, path: Path) -> Calibration:
        content = self.store.load(path)
        if content.get("calibration_format", 1) not in range(CALIBRATION_FORMAT + 1):
            raise UserError(f"{path} has a newer format; upgrade sorilab.")
        if content.get("model") != self.store.model_id:
            raise UserError(f"{path} calibrates another run's model; remove the file.")
        return read_record(Calibration, content, path)

    def push(self, calibration: Calibration) -> None:
        number = int(newest.name[:6]) + 1 if (newest := self.newest()) else 1
        self._save(self.folder / f"{number:06}-{calibration.id[:8]}.ckpt", calibration)

    def speakers(self) -> set[str]:
        return {name for path in self.folder.glob(_FILES) for name in self.load(path).speakers}

    def keep_only(self, enrolment_ids: Container[str]) -> None:
        """Erase the voices of all other enrolments."""
        for path in self.folder.glob(_FILES):
            calibration = self.load(path)
            kept = {key: x for key, x in calibration.voices.items() if key in enrolment_ids}
            if len(kept) < len(calibration.voices):
                self._save(path, replace(calibration, voices=kept))

    def pop(self) -> None:
        if (newest := self.newest()) is None:
            raise UserError("This run has no calibration to undo.")
        newest.unlink()

    def _save(self, path: Path, calibration: Calibration) -> None:
        self.store.save(path, {"calibration_format": CALIBRATION_FORMAT, **as_state(calibration)})
