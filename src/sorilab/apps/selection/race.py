"""Comparing candidates on folds: each runs one fold first, and goes on unless it clearly loses."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from sorilab.apps.selection.record import NO_TIME, OUT_OF_TIME
from sorilab.apps.selection.shortlist import FUSION, Candidate
from sorilab.apps.selection.sizes import smallest_megabytes
from sorilab.results.cells import Cell
from sorilab.results.comparison import compare_runs
from sorilab.results.ranking import Ranking
from sorilab.results.run_folder import FOLDS, RunFolder
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log

CAN_STOP = hasattr(signal, "setitimer")
Train = Callable[[Sequence[str], Path], RunFolder]
"""Runs `sorilab train` on the corpus, with these settings and this `out`."""
# The winner trains on all the folds' data and the validation's, and is then tested.
_FINAL_COST, _REPORT_SECONDS = 1.8, 8
# A fold of two or three speakers can prove nothing, but a gap this wide needs no proof.
_TIMES_WORSE, _POINTS_WORSE = 2, 15
# Starting a process for each fold takes about this long.
_WORTH_A_PROCESS_SECONDS = 15
_MOST_OVERESTIMATE, _MOST_ERRORS_OF_A_FUSION = 3, 1.5


class OutOfTime(BaseException):
    """Not an `Exception`, so that nothing takes it for the job's own failure."""


@contextmanager
def within(seconds: float) -> Iterator[None]:
    """Raise `OutOfTime` in the block after so long. Without Unix's timers, the block runs on."""
    if seconds <= 0:
        raise OutOfTime
    if not CAN_STOP or threading.current_thread() is not threading.main_thread():
        yield
        return

    late = threading.Event()

    def stop(*_: object) -> None:
        late.set()
        raise OutOfTime

    before = signal.signal(signal.SIGALRM, stop)
    # Again and again, as it is lost if it falls within a destructor.
    signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8), 5)
    try:
        yield
    except Exception:
        # Compiled code reports the interruption as an error of its own.
        if late.is_set():
            raise OutOfTime from None
        raise
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


@dataclass
class Race:
    train: Train
    out: Path
    folds: int
    deadline: float
    """On `time.monotonic`, for the winner's final run too."""
    finished: dict[str, RunFolder] = field(default_factory=dict)
    dropped: dict[str, str] = field(default_factory=dict)
    """Why each of the others did not finish."""
    megabytes: dict[str, float] = field(default_factory=dict)
    """Of each one's smallest exported file, if there is a limit."""
    most_megabytes: float | None = None
    _first: dict[str, RunFolder] = field(default_factory=dict)
    _fold_seconds: dict[str, float] = field(default_factory=dict)

    def run(self, guesses: Mapping[Candidate, float]) -> None:
        """Each with the seconds that one training is guessed to take.

        Those that seem not to fit wait for the rest, and then have any time that is left.
        """
        paces: list[float] = []
        for optimism in (1, _MOST_OVERESTIMATE) if CAN_STOP else (1,):
            for candidate, guess in guesses.items():
                name = candidate.name
                if name not in self.finished and self.dropped.get(name, NO_TIME) == NO_TIME:
                    self.dropped.pop(name, None)
                    self.enter(candidate, guess * median(paces or [1]) / optimism)
                    if name in self._fold_seconds:
                        paces.append(self._fold_seconds[name] / guess)

    def enter(self, candidate: Candidate, guess: float) -> None:
        """`guess` is the seconds of one training. The first to finish has all the time it needs."""
        name, path = candidate.name, self.out / candidate.folder
        if self.most_megabytes and candidate.least_megabytes > self.most_megabytes:
            self.dropped[name] = f"its file would have over {candidate.least_megabytes:g} MB"
            return
        is_stored = RunFolder(path / FOLDS / "0").finished
        if not is_stored and guess * (self.folds * 0.7 + 1) > self._left(0):
            self.dropped[name] = NO_TIME
            return
        log.info("Trying %s", name)
        try:
            with within(self._left(guess)):
                self._first[name] = self._fold(candidate, 0)
            seconds = self._fold_seconds[name] = self._first[name].record["seconds"]
            ranking = Ranking.of(cells_of({x: self._first[x] for x in (*self.finished, name)}))
            hopeless = _TIMES_WORSE * ranking.errors[ranking.best] + _POINTS_WORSE
            if name in ranking.beaten or ranking.errors[name] > hopeless:
                self.dropped[name] = f"clearly behind {ranking.best} on the first fold"
                return
            with within(self._left(seconds)):
                if self.most_megabytes:
                    size = self.megabytes.get(name) or smallest_megabytes(self._first[name].path)
                    self.megabytes[name] = size
                    if size > self.most_megabytes:
                        raise UserError(f"its file has {size:.1f} MB")
                for fold in range(1, self.folds) if seconds < _WORTH_A_PROCESS_SECONDS else ():
                    self._fold(candidate, fold)
                self.finished[name] = self.train(self._settings(candidate), path)
        except OutOfTime:
            self.dropped[name] = OUT_OF_TIME
        except UserError as error:
            self.dropped[name] = " ".join(str(error).split())

    def winner(self) -> str:
        """The lowest error; or a fusion that is nearly as good, since it leans on no one cue."""
        ranking = Ranking.of(cells_of(self.finished))
        # For labels, the members beside the encoder are far weaker, and add no safety.
        is_of_labels = self.finished[ranking.best].record["kind"] == "classification"
        # With few speakers, even a wide gap is not significant.
        most = _MOST_ERRORS_OF_A_FUSION * ranking.errors[ranking.best]
        is_close = FUSION in ranking.tied and ranking.errors[FUSION] <= most
        return FUSION if is_close and not is_of_labels else ranking.best

    def _fold(self, candidate: Candidate, fold: int) -> RunFolder:
        # Where the whole cross-validation will find it.
        path = self.out / candidate.folder / FOLDS / str(fold)
        return self.train([*self._settings(candidate), f"data.fold={fold}"], path)

    def _settings(self, candidate: Candidate) -> list[str]:
        return [*candidate.overrides, "split=val", f"data.folds={self.folds}"]

    def _left(self, fold_seconds: float) -> float:
        """What may be spent, keeping enough for the final run of the leader, or of this one."""
        if not self.finished:
            return math.inf
        kept = _FINAL_COST * max(self._fold_seconds[self.winner()], fold_seconds)
        return self.deadline - time.monotonic() - kept - _REPORT_SECONDS


def cells_of(runs: Mapping[str, RunFolder]) -> dict[str, Cell]:
    """Each run's main metric, under its first condition."""
    return {name: compare_runs([run]).cells[0] for name, run in runs.items()}
