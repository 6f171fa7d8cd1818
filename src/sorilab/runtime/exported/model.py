"""What `sorilab.load` returns for an exported file."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from sorilab.errors import UserError
from sorilab.runtime.enrolled import Enrolled
from sorilab.runtime.exported.container import Container, damaged
from sorilab.runtime.exported.graphs import DETECTOR
from sorilab.runtime.exported.scorer import FileScorer
from sorilab.runtime.listener import Listener
from sorilab.runtime.protocol import SYNTHETIC
from sorilab.runtime.recognizer import Recognizer
from sorilab.runtime.recordings import Audio
from sorilab.runtime.rejection import Answer
from sorilab.runtime.verdicts import Verdict
from sorilab.sound.voice_activity import offer_substitute, require_a_detector
from sorilab.terminal import log


def folder_beside(file: Path) -> Path:
    """Where a file's enrolments are kept."""
    return file.with_suffix(".sorilab")


def open_exported(file: str | os.PathLike[str]) -> "ExportedModel":
    path = Path(file).expanduser()
    if not path.is_file():
        raise UserError(f"{path} does not exist.")
    container = Container.of(str(path), path.read_bytes())
    return (ExportedModel if container.attachments else _FirstFormat)(path, container)


class ExportedModel(Recognizer):
    """An exported file. It answers as its run did, and refuses by name what only a run can do."""

    def __init__(self, path: Path, container: Container) -> None:
        self.path, self._scorer = path.absolute(), FileScorer.of(container)
        if DETECTOR in (graphs := self._scorer.graphs):
            offer_substitute(graphs.speech_odds)
        if self._scorer.contents.synthetic:
            log.warning("%s", SYNTHETIC)
        super().__init__(self._scorer.deployment(folder_beside(self.path)))
        self._false_accept = self._scorer.contents.false_accept

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"ExportedModel({str(self.path)!r})"

    def enroll(
        self,
        name: str,
        audio: Audio | Sequence[Audio],
        sample_rate: int | None = None,
        *,
        replace: bool = False,
        add: bool = False,
    ) -> Enrolled:
        """As for a run. It is kept in a folder beside the file, whose name ends in `.sorilab`."""
        self._scorer.require_enrolling()
        return super().enroll(name, audio, sample_rate, replace=replace, add=add)

    def named(self, answer: Answer) -> str:  # type: ignore[override]
        if reason := self._scorer.contents.cannot_reject:
            raise UserError(f"{self.path.name} cannot reject: {reason}.")
        return super().named(answer)

    def similarity(self, one: Audio, other: Audio, sample_rate: int | None = None) -> float:
        if self._scorer.contents.columns:
            self._refuse("compare two recordings with this model")
        return super().similarity(one, other, sample_rate)

    def align(self, *arguments: Any, **options: Any) -> NoReturn:
        self._refuse("align")

    def calibrate(self, *arguments: Any, **options: Any) -> NoReturn:
        self._refuse("calibrate")

    def undo_calibration(self) -> NoReturn:
        self._refuse("undo a calibration")

    @property
    def results(self) -> NoReturn:
        self._refuse("show results")

    def _erase(self, name: str) -> None:
        if name in self._gallery.enrolments.trained:
            raise UserError(
                f"'{name}' cannot be erased, as their voice is inside {self.path.name}. Remove "
                "them from its run, export that again, and delete every older copy of the file."
            )
        super()._erase(name)

    def _refuse(self, what: str) -> NoReturn:
        raise UserError(f"{self.path.name} is an exported file, and cannot {what}; use its run.")


class _FirstFormat(ExportedModel):
    """It has scores, and for a verifier one threshold for each speaker."""

    def __init__(self, path: Path, container: Container) -> None:
        try:
            super().__init__(path, container)
            listed = json.loads(container.metadata.get("thresholds", "[]"))
        except (ValueError, KeyError):
            raise damaged(container.name) from None
        self._thresholds = dict(zip(self._model.classes, listed, strict=False))
        require_a_detector(
            f"{path} has format 1, so speech is found less surely here; export its run again."
        )

    def threshold(self, false_accept: float | None = None, *, name: str | None = None) -> float:
        found = self._thresholds.get(name and self.require_enrolled(name))  # type: ignore[arg-type]
        if found is None or false_accept is not None:
            self._lacks("give that threshold")
        return found

    def verify_all(self, *arguments: Any, **limits: Any) -> NoReturn:
        self._lacks("verify without a threshold")

    def verify(self, name: str, *arguments: Any, **limits: Any) -> Verdict:
        if limits.get("threshold") is None:
            own = self.threshold(limits.get("false_accept"), name=name)
            raise UserError(
                f"Claims on '{name}' are refused: {self.path.name} has format 1, which does not "
                "say who enrolled later, and their impostors could pass. Export its run again. For "
                f"a speaker of the run's own corpus, `--threshold={own:g}` is as safe."
            )
        return super().verify(name, *arguments, **limits)

    def answer(self, *arguments: Any, **limits: Any) -> Answer:
        self._lacks("reject")

    def stream(self, *arguments: Any, **limits: Any) -> Listener:
        if limits.get("threshold") is None:
            self._lacks("listen without a threshold")
        return super().stream(*arguments, **limits)

    def _lacks(self, what: str) -> NoReturn:
        raise UserError(f"{self.path.name} has format 1, and cannot {what}; export its run again.")
