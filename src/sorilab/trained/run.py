"""What `sorilab.load` returns."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from sorilab.corpora import Corpus
from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import usable_corpus
from sorilab.frontends.encoders.onnx_files import OnnxEncoder
from sorilab.results.csv_files import read_csv
from sorilab.results.run_folder import one_run
from sorilab.runtime.decisions import check_rate
from sorilab.runtime.exported.quick_copies import forget_copies
from sorilab.runtime.recognizer import Recognizer
from sorilab.runtime.recordings import Audio
from sorilab.runtime.surroundings import uncut
from sorilab.trained.alignment import TimedWord, align
from sorilab.trained.calibration import calibrate
from sorilab.trained.expectation import Expectation
from sorilab.trained.scorer import SystemScorer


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

    def __init__(self, run: str | os.PathLike[str]) -> None:
        StoredRun.__init__(self, run)
        self._scorer = SystemScorer.of_run(self.path)
        Recognizer.__init__(self, self._scorer.deployment(self.path))

    def remove(self, name: str) -> None:
        super().remove(name)
        # Their voice is personal data.
        forget_copies(self.path)

    def can_be_copied(self) -> bool:
        """Whether a file can stand in for it: with one channel, and no part of the user's."""
        system = self._scorer.system
        frontends = system.model.frontends()
        if any(each.hears_channels or type(each) is OnnxEncoder for each in frontends):
            return False
        parts = (system.config.plain[each] for each in ("frontend", "model", "task"))
        return all(x.startswith("sorilab.") for each in parts for x in _targets(each))

    def align(
        self, audio: Audio, text: str | None = None, sample_rate: int | None = None
    ) -> list[TimedWord]:
        """Each word with its start and end in seconds: of `text`, or else as recognised."""
        self.require("text")
        return align(self._scorer.system, uncut(self._read([audio], sample_rate)[0]), text)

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
        to_redo = self._gallery.add_calibration(found.calibration, names, store=not dry_run)
        return Expectation.of(found, false_accept, to_redo)


def _targets(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        yield from filter(None, [node.get("_target_")])
        node = [*node.values()]
    for each in node if isinstance(node, list) else ():
        yield from _targets(each)
