"""What `sorilab.load` returns."""

import os
from contextlib import nullcontext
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
from sorilab.runtime.decisions import check_rate
from sorilab.runtime.recognizer import Recognizer
from sorilab.runtime.recordings import Audio
from sorilab.runtime.store import changing
from sorilab.runtime.surroundings import uncut
from sorilab.terminal import log
from sorilab.trained.alignment import TimedWord, align
from sorilab.trained.calibration import calibrate
from sorilab.trained.expectation import Expectation
from sorilab.trained.scorer import SystemScorer
from sorilab.user_code import own_targets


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
        elif name in checkpoint.speakers:
            log.warning(
                "The model was also trained on a '%s'; only training again undoes that.", name
            )

    def can_be_copied(self) -> bool:
        """Whether a file can stand in for it: with one channel, and no part of the user's."""
        system = self._scorer.system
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
        """Adapt to a few local speakers, from a folder or manifest, and set the thresholds anew.

        Returns what to expect at `false_accept` percent; None is at equal errors.
        """
        self.require("speaker")
        check_rate(false_accept)
        audio = self._scorer.system.config.audio
        listed = corpus if isinstance(corpus, Corpus) else read_any(corpus)[1]
        local = usable_corpus(listed, audio.raw_rate, audio.skip_bad)
        found = calibrate(self._scorer, local, self._model.surroundings)
        names = {each.speaker for each in local.utterances}
        with nullcontext() if dry_run else changing(self.path):
            to_redo = self._gallery.add_calibration(found.calibration, names, store=not dry_run)
        return Expectation.of(found, false_accept, to_redo)
