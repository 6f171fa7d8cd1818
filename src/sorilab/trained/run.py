"""What `sorilab.load` returns."""

import functools
import logging
import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sorilab.configuration.user_code import own_targets
from sorilab.corpora import Corpus
from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import usable_corpus
from sorilab.frontends.encoders.encoder import Encoder
from sorilab.frontends.encoders.onnx_files import OnnxEncoder
from sorilab.models import Network, TypedWords
from sorilab.results.csv_files import read_csv, with_snr
from sorilab.results.run_folder import RunFolder, one_run
from sorilab.runs.creation import with_typed_words
from sorilab.runs.scorer import SystemScorer
from sorilab.runtime.audio.pauses import uncut
from sorilab.runtime.enrolments import changing
from sorilab.runtime.errors import UserError
from sorilab.runtime.exported.model import makes_copies
from sorilab.runtime.recognizer import Recognizer
from sorilab.runtime.recordings import Audio, lacks_a_voice
from sorilab.runtime.speakers import Speakers
from sorilab.runtime.terminal import log, terminal_level
from sorilab.runtime.verdicts import check_rate
from sorilab.runtime.words import Spotting, Words
from sorilab.stored.cache_contents import OLD_COPIES, clear
from sorilab.trained.alignment import TimedWord, align
from sorilab.trained.calibration import Expectation, calibrate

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
        """The run's `results.csv`, with its numbers as numbers."""
        return with_snr(read_csv(self.path / "results.csv"))


class TrainedRun(StoredRun, Recognizer):
    """A run's model, which needs neither its corpus nor its original folder."""

    def __init__(self, run: str | os.PathLike[str], *, trust_code: bool = False) -> None:
        StoredRun.__init__(self, run)
        self._scorer = SystemScorer.of_run(self.path, trust_code)
        Recognizer.__init__(self, self._scorer.deployment(self.path))

    def _erase(self, name: str) -> None:
        checkpoint, own = self._scorer.checkpoint, self._speakers.enrolments.trained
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

    def add(self, word: str) -> None:
        """Add a word or a phrase by its text, to a run that was created from typed words.

        Args:
            word: As it is usually written.
        """
        if not RunFolder(self.path).is_created or self._model.enrols:
            return super().add(word)
        with changing(self.path):
            # Another process may have added one since.
            self._open(self._scorer.checkpoint.id)
            if (word := self._words.spelt(word)) in self.words():
                raise UserError(f"This run has '{word}' already.")
            typed = [name for name in self.words() if name in self._model.classes]
            stored = with_typed_words(self._scorer.checkpoint, self._scorer.system, [*typed, word])
            stored.save(self.path)
            self._words.enrolments.forget(word)
            self._open(stored.id)
        return None

    def _open(self, expected: str) -> None:
        if (scorer := SystemScorer.of_run(self.path)).checkpoint.id != expected:
            raise UserError(f"{self.path} has been replaced since it was opened; open it again.")
        self._scorer = scorer
        Recognizer.__init__(self, scorer.deployment(self.path))

    def can_be_copied(self) -> bool:
        """Whether commands can answer from an exported copy of it."""
        system, model = self._scorer.system, self._model
        if model.enrols and not model.is_ready and len(self.speakers()) > _MOST_COPIED:
            return False
        # Its copy would take 300 MB.
        if isinstance(system.model, TypedWords):
            return False
        frontends = system.model.frontends()
        if any(frontend.hears_channels or type(frontend) is OnnxEncoder for frontend in frontends):
            return False
        # Its copy would not round as it does.
        if any(isinstance(frontend, Encoder) and frontend.int8 for frontend in frontends):
            return False
        return not own_targets([system.config.plain[x] for x in ("frontend", "model", "task")])

    @property
    def _streaming(self) -> Words | Speakers:
        return (self._model.spotter and self._exported_spotter) or super()._streaming

    @functools.cached_property
    def _exported_spotter(self) -> Spotting | None:
        """For a small net on one window, torch's own overhead is most of the time."""
        system = self._scorer.system
        is_small = isinstance(system.model, Network) and not isinstance(system.frontend, Encoder)
        if not (is_small and makes_copies() and self.can_be_copied()):
            return None
        from sorilab.exporting.writing import exported

        try:
            with terminal_level(logging.ERROR):
                file = exported(self.path, self.path.name).file
        except (UserError, OSError):
            return None
        # The folder may hold another run by now.
        is_own = file.contents.id == self._scorer.checkpoint.id
        return Spotting(replace(self._model, scorer=file)) if is_own else None

    def align(
        self, audio: Audio, text: str | None = None, sample_rate: int | None = None
    ) -> list[TimedWord]:
        """Find when each word is said.

        Args:
            audio: A path, or an array of samples.
            text: The words; by default, those that are recognised.
            sample_rate: That of an array or a headerless file.

        Returns:
            Each word with its start and end. It is empty for a sound with no voice.

        Example:
            ```python
            for word, start, end in sorilab.load("words").align("recordings/s00/3_1.wav"):
                print(word, start, end)
            ```
        """
        self.require("text")
        clips = self._read([audio], sample_rate)
        if lacks_a_voice(clips[0], self._model):
            return []
        return align(self._scorer.system, uncut(clips[0]), text)

    def calibrate(
        self,
        corpus: str | os.PathLike[str] | Corpus,
        *,
        false_accept: float | None = 1,
        dry_run: bool = False,
    ) -> Expectation:
        """Set a trained verifier's own threshold for a new place.

        Args:
            corpus: A folder, manifest or `Corpus` of local speakers.
            false_accept: The percentage of impostors that may pass; by default 1.
            dry_run: Say what to expect, and store nothing.

        Returns:
            The misses and false accepts to expect.

        Example:
            ```python
            print(sorilab.load("speakers").calibrate("colleagues", false_accept=5))
            ```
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
                self._speakers.gallery.calibrations.push(calibration)
        return expected
