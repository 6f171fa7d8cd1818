"""What `sorilab.load` returns."""

import os
from pathlib import Path

import pandas as pd

from sorilab.cache_contents import OLD_COPIES, clear
from sorilab.corpora import Corpus
from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import usable_corpus
from sorilab.errors import UserError
from sorilab.frontends.encoders.onnx_files import OnnxEncoder
from sorilab.results.csv_files import read_csv
from sorilab.results.run_folder import one_run
from sorilab.runtime.recognizer import Recognizer
from sorilab.runtime.recordings import Audio
from sorilab.runtime.store import changing
from sorilab.runtime.surroundings import uncut
from sorilab.runtime.verdicts import check_rate
from sorilab.terminal import log
from sorilab.trained.alignment import TimedWord, align
from sorilab.trained.calibration import Expectation, calibrate
from sorilab.trained.scorer import SystemScorer
from sorilab.user_code import own_targets

# A file scores all its speakers for any claim, where the run scores only the one.
_MOST_COPIED = 100


class StoredRun:
    """A finished run's folder. It can stand wherever a path is asked for."""

    def __init__(self, run: str | os.PathLike[str]) -> None:
        self.path = one_run(Path(run)).path.absolute()

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self.path)!r})"

    @property
    def results(self) -> pd.DataFrame:
        """The run's `results.csv`."""
        return read_csv(self.path / "results.csv")


class TrainedRun(StoredRun, Recognizer):
    """A run's model, which needs neither its corpus nor its original folder."""

    def __init__(self, run: str | os.PathLike[str], *, trust_code: bool = False) -> None:
        StoredRun.__init__(self, run)
        self._scorer = SystemScorer.of_run(self.path, trust_code)
        Recognizer.__init__(self, self._scorer.deployment(self.path))

    def _erase(self, name: str) -> None:
        checkpoint, own = self._scorer.checkpoint, self._gallery.enrolments.trained
        if name in own and name in checkpoint.speakers:
            raise UserError(
                f"'{name}' cannot be erased, as the model itself was trained on their voice. "
                "Train it again without their recordings, and delete this run."
            )
        clear(OLD_COPIES)
        super()._erase(name)
        if name in own:
            checkpoint.erase(self.path, name)
            del own[name]
            checkpoint.voiceprints.pop(name, None)
        elif name in checkpoint.speakers:
            log.warning(
                "The model was also trained on a '%s'; only training again undoes that.", name
            )

    def can_be_copied(self) -> bool:
        """Whether a file can stand in for it: with one channel, and no part of the user's."""
        system, model = self._scorer.system, self._model
        if model.enrols and not model.is_ready and len(self.speakers()) > _MOST_COPIED:
            return False
        frontends = system.model.frontends()
        if any(each.hears_channels or type(each) is OnnxEncoder for each in frontends):
            return False
        return not own_targets([system.config.plain[x] for x in ("frontend", "model", "task")])

    def align(
        self, audio: Audio, text: str | None = None, sample_rate: int | None = None
    ) -> list[TimedWord]:
        """Each word with its start and end in seconds: of `text`, or else as recognised.

        None, for a sound with no voice.
        """
        self.require("text")
        if self._is_voiceless(clips := self._read([audio], sample_rate)):
            return []
        return align(self._scorer.system, uncut(clips[0]), text)

    def calibrate(
        self,
        corpus: str | os.PathLike[str] | Corpus,
        *,
        false_accept: float | None = 1,
        dry_run: bool = False,
    ) -> Expectation:
        """Set the model's own threshold anew, on a folder or manifest of a few local speakers.

        Returns what to expect at `false_accept` percent.
        """
        self.require("speaker")
        if self._model.is_ready:
            raise UserError(
                "The ready verifier takes no calibration: its threshold is for anywhere."
            )
        rate = check_rate(false_accept)
        audio = self._scorer.system.config.audio
        listed = corpus if isinstance(corpus, Corpus) else read_any(corpus)[1]
        local = usable_corpus(listed, audio.raw_rate, audio.skip_bad)
        calibration, expected = calibrate(self._scorer, local, self._model.surroundings, rate)
        if not dry_run:
            with changing(self.path):
                self._gallery.calibrations.push(calibration)
        return expected
