"""What the runtime needs of a model: samples in; words, scores or an embedding out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from sorilab.runtime.audio.channels import Channel
from sorilab.runtime.audio.examples import Example
from sorilab.runtime.audio.pauses import PauseRule
from sorilab.runtime.decoding.grammar import Grammar
from sorilab.runtime.enrolments import Store
from sorilab.runtime.errors import UserError
from sorilab.runtime.probability import Odds
from sorilab.runtime.spotter import Spotter
from sorilab.runtime.state import State
from sorilab.runtime.templates import Templates
from sorilab.runtime.thresholds import HeldOut
from sorilab.runtime.voiceprints import ReadyBackend, Voiceprint

SYNTHETIC = "This model was trained on synthetic speech, and may not suit real voices."


class NoReadyVerifier(UserError):
    """Its weights cannot be had. The message names the cure."""


class Scorer(Protocol):
    """It gets each recording's samples by `render`, at whatever rates it works at."""

    rate: int
    channel: Channel

    def too_short(self, recordings: Sequence[Example], least_seconds: float = 0) -> list[str]:
        """For each, why it is too short to answer; or else nothing."""

    def transcribe(self, recordings: Sequence[Example]) -> list[str]: ...

    def confidences(self, recordings: Sequence[Example]) -> np.ndarray:
        """Of each transcript, on any scale."""

    def limited_to(self, grammar: Grammar) -> "Scorer":
        """One whose transcripts are only those that the grammar allows."""

    def spot(self, windows: Sequence[Example]) -> list[tuple[str, float]]:
        """For each, the likeliest phrase and its lead."""

    def word_frames(self, recordings: Sequence[Example]) -> list[np.ndarray]:
        """[time, size] for each, to match templates of words against."""

    def embeddings(self, recordings: Sequence[Example]) -> np.ndarray | None:
        """[recordings, size], if it has such."""

    def enrol(self, speakers: Mapping[str, Sequence[Example]]) -> dict[str, State]:
        """What it will know each by: an embedding, or a small model of the voice."""

    def score(self, recordings: Sequence[Example], speakers: Sequence[State]) -> np.ndarray:
        """[recordings, speakers]; higher means more alike."""

    def require_ready(self) -> None:
        """Raise `NoReadyVerifier` unless it can make voiceprints."""

    def voiceprint(self, recordings: Sequence[Example]) -> Voiceprint:
        """Of them all together, whatever the model is."""

    def adapted(self, shared: State, frontend: State) -> "Scorer":
        """With the background that a stored calibration holds."""


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """A scorer, and what its training found out about deciding with it."""

    scorer: Scorer
    store: Store
    enrols: bool
    """Whether its classes are speakers, who can be added and removed."""
    labels: bool = False
    """Whether they are a corpus's labels, such as emotions, and not words."""
    classes: dict[str, State] = field(default_factory=dict)
    raw_rate: int | None = None
    surroundings: PauseRule = field(default_factory=PauseRule)
    held_out: HeldOut | None = None
    is_ready: bool = False
    """Whether the model is the ready verifier itself, whose classes are voiceprints."""
    voiceprints: dict[str, Voiceprint] = field(default_factory=dict)
    """Of its own speakers, if their trials are too few to vouch for its threshold."""
    background: list[str] = field(default_factory=list)
    """The speakers whom it was trained on."""
    backend: ReadyBackend | None = None
    """The ready verifier's, if it is not the shipped one."""
    confidences: np.ndarray | None = None
    none_confidences: np.ndarray | None = None
    odds: Odds | None = None
    listen_threshold: float | None = None
    """For single words, as validation streams set it."""
    audio_rate: int | None = None
    """Of the recordings that it was trained on."""
    connected: bool = False
    """Whether a recording may have several words."""
    spotter: Spotter | None = None
    templates: Templates | None = None
    """Of the trained words, if new ones can be enrolled beside them."""
    later: list[State] = field(default_factory=list)
    """Enrolments and removals that came with the model, as its store's files would hold them."""
    calibration: State | None = None
    """The calibration that came with the model, as its file would hold it."""

    @property
    def usual_rate(self) -> int:
        """The lowest that loses nothing which the model knows."""
        if self.spotter:
            return self.spotter.rate
        return min(self.scorer.rate, self.audio_rate or self.scorer.rate)
