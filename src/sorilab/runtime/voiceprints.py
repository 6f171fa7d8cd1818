"""What the ready verifier knows a voice by, and the back-end that compares two of them."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from sorilab.runtime.audio.channels import Channel, joined, to_mono
from sorilab.runtime.audio.examples import Example
from sorilab.runtime.cosines import unit
from sorilab.runtime.errors import UserError

RATE = 16_000
BACKEND_FILE = Path(__file__).with_name("ready_backend.npz")
# Only a minute of speech is embedded.
_MOST_SAMPLES = 120 * RATE
# Beyond these the back-end has seen too few trials.
_SECONDS = 0.3, 10.0
# The treble of a wide band, and of a telephone's.
_WIDE_DB, _NARROW_DB = -35, -50


@dataclass(frozen=True, eq=False)
class Voiceprint:
    embedding: np.ndarray
    seconds: float
    """Of speech."""
    treble: float
    """In decibels, the level above a telephone's band against that within it."""
    format: int = 1
    """Another encoder would need another number."""

    @classmethod
    def of(cls, frame: np.ndarray) -> Self:
        """From a frame of the front-end `Voiceprints`."""
        return cls(unit(frame[None, :-2])[0].astype(np.float32), float(frame[-2]), float(frame[-1]))

    @property
    def frame(self) -> np.ndarray:
        if self.format != Voiceprint.format:
            raise UserError("This voice was enrolled by a newer release; upgrade sorilab.")
        return np.append(self.embedding, [self.seconds, self.treble])

    def __add__(self, other: Self) -> Self:
        seconds = self.seconds + other.seconds
        frame = (self.seconds * self.frame + other.seconds * other.frame) / seconds
        frame[-2] = seconds
        return self.of(frame)


def samples_to_embed(recordings: Sequence[Example], channel: Channel) -> np.ndarray:
    return joined([to_mono(x.render(RATE), RATE, channel) for x in recordings], _MOST_SAMPLES)


@dataclass(frozen=True, eq=False)
class ReadyBackend:
    """From two voiceprints to a log likelihood ratio, which is linear in their whitened cosine.

    The line depends on the seconds and the bandwidth of each. `experiments/ready_verifier` learns
    it. Methods take frames, in NumPy, or in torch if `tensor` makes the constants so.
    """

    centres: np.ndarray
    """Of the embeddings in a wide band, and in a narrow one."""
    whitening: np.ndarray
    slopes: np.ndarray
    offsets: np.ndarray
    usual: np.ndarray
    """These three weigh the `qualities`. This one gives the mean cosine of true claims."""

    def ratios(self, tested: Any, enrolled: Any, tensor: Callable[..., Any] = np.asarray) -> Any:
        """[tested, enrolled]."""
        found = qualities(tested, enrolled)
        slope, offset = (_weighed(found, each) for each in (self.slopes, self.offsets))
        return slope * self.cosines(tested, enrolled, tensor) + offset

    def cosines(self, tested: Any, enrolled: Any, tensor: Callable[..., Any] = np.asarray) -> Any:
        def mapped(frames: Any) -> Any:
            wide, narrow = map(tensor, self.centres)
            centre = wide + narrowness(frames)[:, None] * (narrow - wide)
            return _unit((_unit(frames[:, :-2]) - centre) @ tensor(self.whitening))

        return mapped(tested) @ mapped(enrolled).T

    def llr(self, tested: Voiceprint, enrolled: Voiceprint) -> float:
        return self.ratios(tested.frame[None], enrolled.frame[None]).item()

    def seconds_to_pass(self, tested: Voiceprint, enrolled: Voiceprint, threshold: float) -> float:
        """How long the claim must be, if its cosine grows as a true claim's does."""
        lengths = np.linspace(tested.seconds, _SECONDS[1], 40)
        frames = np.tile(tested.frame, (len(lengths), 1))
        frames[:, -2], own = lengths, enrolled.frame[None]
        found = qualities(frames, own)
        slope, offset, usual = (
            _weighed(found, each)[:, 0] for each in (self.slopes, self.offsets, self.usual)
        )
        cosines = self.cosines(frames[:1], own).item() + usual - usual[0]
        return float(lengths[slope * cosines + offset > threshold].min(initial=lengths[-1]))


@functools.cache
def shipped_backend() -> ReadyBackend:
    with np.load(BACKEND_FILE) as arrays:
        return ReadyBackend(**arrays)


def narrowness(frames: Any) -> Any:
    """From 0, for a wide band, to 1."""
    return ((frames[:, -1] - _WIDE_DB) / (_NARROW_DB - _WIDE_DB)).clip(0, 1)


def qualities(tested: Any, enrolled: Any) -> list[Any]:
    """Each is [tested, enrolled]: a constant, how short the two are, and how narrow their bands."""
    short, other_short = (each[:, -2].clip(*_SECONDS) ** -0.5 for each in (tested, enrolled))
    short, narrow, other_narrow = short[:, None], narrowness(tested)[:, None], narrowness(enrolled)
    both = narrow * other_narrow
    shortness = short + other_short, short * other_short
    return [0 * both + 1, *shortness, both, narrow + other_narrow - 2 * both]


def _weighed(found: Sequence[Any], weights: np.ndarray) -> Any:
    return sum(each * weight for each, weight in zip(found, weights.tolist(), strict=True))


def _unit(rows: Any) -> Any:
    return rows / ((rows * rows).sum(-1)[:, None] ** 0.5 + 1e-12)
