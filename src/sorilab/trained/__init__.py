"""A finished run, opened for use: as the runtime's scorer, and for aligning and calibrating."""

from sorilab.runtime.enrolments import Enrolled
from sorilab.runtime.listening import Find, Listener
from sorilab.runtime.recordings import Audio
from sorilab.runtime.rejection import Answer
from sorilab.runtime.verdicts import Verdict
from sorilab.trained.alignment import TimedWord
from sorilab.trained.calibration import Expectation
from sorilab.trained.run import StoredRun, TrainedRun

__all__ = [
    "Answer",
    "Audio",
    "Enrolled",
    "Expectation",
    "Find",
    "Listener",
    "StoredRun",
    "TimedWord",
    "TrainedRun",
    "Verdict",
]
