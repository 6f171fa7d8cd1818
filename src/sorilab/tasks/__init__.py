"""Tasks: what the classes are, and how a model is tried on them."""

from sorilab.tasks.classification import Classification
from sorilab.tasks.recognition import Recognition
from sorilab.tasks.speakers import Identification, Verification
from sorilab.tasks.spotting import Spotting
from sorilab.tasks.task import Task

__all__ = ["Classification", "Identification", "Recognition", "Spotting", "Task", "Verification"]
