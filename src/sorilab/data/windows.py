"""Streams that are spliced from recordings, and the windows of them that a model hears."""

import functools
from dataclasses import dataclass, field

import numpy as np

from sorilab.runtime.audio.channels import Channel, to_mono
from sorilab.runtime.audio.effects import Filter, coloured_noise, speech_power
from sorilab.runtime.audio.examples import Example, Utterance
from sorilab.runtime.audio.resampling import resample
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.spotter import FLOOR

_FADE_SECONDS = 0.005


@dataclass(frozen=True)
class Piece:
    """The span from `start` to `end` of a recording, played from `at` seconds into a stream."""

    source: Utterance = field(repr=False)
    start: float
    end: float
    at: float
    db: float = 0
    """Of the recording's speech, or of a noise's mean power, against the stream's level."""
    is_noise: bool = False
    speed: float = 1
    backwards: bool = False
    filter: Filter | None = None

    @property
    def until(self) -> float:
        return self.at + (self.end - self.start) / self.speed

    def samples(self, rate: int, channel: Channel) -> np.ndarray:
        whole, speech, mean = recording(self.source, rate, channel)
        own = whole[round(self.start * rate) : round(self.end * rate)]
        if not len(own):
            return own
        own = resample(own[::-1] if self.backwards else own, self.speed, 1, sharp=False)
        own = self.filter.apply(own[None], rate)[0] if self.filter else own
        to_nearer_end = np.minimum(np.arange(len(own)), np.arange(len(own))[::-1])
        gain = 10 ** (self.db / 20) / np.sqrt(max(mean if self.is_noise else speech, 1e-20))
        return own * (gain * np.minimum(to_nearer_end / (_FADE_SECONDS * rate), 1)).astype("f")


@dataclass(frozen=True, eq=False)
class Stream:
    """The sum of its pieces, with the speech at `level_db` below full scale."""

    pieces: tuple[Piece, ...]
    seconds: float
    level_db: float
    rate: int
    """Every piece is brought down to it, or its bandwidth would tell where it came from."""
    channel: Channel
    seed: int
    hiss: tuple[float, float] | None = None
    """Generated noise: its decibels against the level, and the slope of its spectrum."""
    note: str = ""

    @functools.cached_property
    def key(self) -> str:
        return fingerprint([piece.source.audio.digest for piece in self.pieces], self)


@dataclass(frozen=True, kw_only=True)
class Window(Example):
    """The `seconds` of a stream up to `end`. Its text is the phrase that lies within it, if any."""

    stream: Stream
    end: float
    seconds: float
    hop: float
    phrase: str = ""
    """What is said in the stream, if it is one of the corpus's phrases."""
    said: tuple[float, float] = (0, 0)
    """When it is said."""
    is_withheld: bool = False
    is_running_speech: bool = False

    @property
    def is_class(self) -> bool:
        return True

    @property
    def notes(self) -> list[str]:
        return [*super().notes, *filter(None, self.stream.note.split(", "))]

    @functools.cached_property
    def key(self) -> str:
        return fingerprint(self.stream.key, self.end, self.seconds, self.effects)

    def share_at(self, seconds: float) -> float:
        """How far into the window a moment of the stream lies, from 0 to 1."""
        return min(max(1 - (self.end - seconds) / self.seconds, 0), 1)

    def render(self, rate: int) -> np.ndarray:
        whole, own = mixed(self.stream), self.stream.rate
        stop, length = round(self.end * own), round(self.seconds * own)
        samples = whole[max(stop - length, 0) : stop]
        samples = resample(np.pad(samples, (length - len(samples), 0))[None], own, rate)
        for effect in self.effects:
            samples = effect.apply(samples, rate)
        return samples


@functools.lru_cache(maxsize=16)
def mixed(stream: Stream) -> np.ndarray:
    rate, random = stream.rate, np.random.default_rng(stream.seed)
    total = np.zeros(round(stream.seconds * rate), np.float32)
    for piece in stream.pieces:
        first = round(piece.at * rate)
        own = piece.samples(rate, stream.channel)[max(-first, 0) : max(len(total) - first, 0)]
        total[max(first, 0) :][: len(own)] += own
    if stream.hiss:
        noise = coloured_noise(total.shape, rate, stream.hiss[1], random)
        total += noise * np.float32(10 ** (stream.hiss[0] / 20) / noise.std())
    total *= np.float32(10 ** (stream.level_db / 20))
    return (total + np.float32(FLOOR) * random.standard_normal(len(total), np.float32)).clip(-1, 1)


@functools.lru_cache(maxsize=384)
def recording(source: Utterance, rate: int, channel: Channel) -> tuple[np.ndarray, float, float]:
    """Its samples, their power in speech, and their mean power."""
    sound = source.read()
    samples = resample(to_mono(sound.samples, sound.rate, channel), sound.rate, rate)
    samples = samples - samples.mean()
    return samples, speech_power(samples, rate), float(np.square(samples).mean())
