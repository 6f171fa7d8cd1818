"""An `Utterance` is a recording. An `Example` is what a model hears of one or more."""

import functools
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sorilab.runtime.audio.channels import channels_cancel, without_cancelling
from sorilab.runtime.audio.effects import Effect
from sorilab.runtime.audio.limits import SPAN_SLACK_SECONDS
from sorilab.runtime.audio.reading import Sound, read_sound
from sorilab.runtime.audio.resampling import resample
from sorilab.runtime.audio.speech import find_endpoints
from sorilab.runtime.cache import fingerprint

_FADE_SECONDS = 0.005
_MARGIN_SECONDS = 0.05


class Phone(NamedTuple):
    """One phone, with times in seconds from the start of its utterance."""

    label: str
    start: float
    end: float


class AudioFacts(NamedTuple):
    """What reading an utterance showed. Lossless copies have the same `digest`."""

    digest: str = ""
    rate: int = 0
    channels: int = 0
    seconds: float = 0.0
    channels_cancel: bool = False

    @classmethod
    def of(cls, sound: Sound) -> "AudioFacts":
        digest = hashlib.sha256(f"{sound.rate} {sound.samples.shape}".encode())
        digest.update(sound.samples.data)
        shape = sound.rate, len(sound.samples), sound.seconds
        return cls(digest.hexdigest()[:24], *shape, channels_cancel(sound.samples))


@dataclass(frozen=True)
class Utterance:
    """One recording, or a span of one. Empty text fields mean "not given"."""

    path: Path
    speaker: str
    text: str
    split: str = ""
    take: str = ""
    condition: str = ""
    start: float = 0.0
    end: float | None = None
    phones: tuple[Phone, ...] = ()
    pair: str = ""
    """Shared by the near and the far recording of one moment."""
    name: str = ""
    """How `scores.csv` calls it; by default its path below the corpus's folder."""
    place: str = ""
    """Where a table lists it, for messages."""
    raw_rate: int | None = None
    audio: AudioFacts = field(default=AudioFacts())
    session: str = ""
    """One sitting or call of this speaker's."""
    device: str = ""
    """The microphone or telephone, or its kind."""
    channel: int | None = None
    """The one channel of the file that holds it, from 0."""
    slack: float = SPAN_SLACK_SECONDS
    """How many seconds `end` may lie past the file's end."""
    model_labelled: bool = False
    """Whether a model, and no person, gave its text, speaker or span."""
    is_class: bool = False
    """Whether its text is one class, however many words it has."""
    attributes: Mapping[str, str] = field(default_factory=dict, hash=False)
    """A manifest's other columns, by their names in lower case; or a pattern's `label`."""
    listed_path: str = ""
    """As its manifest writes it."""

    def read(self) -> Sound:
        span = self.path, self.start, self.end, self.raw_rate
        return read_sound(*span, channel=self.channel, slack=self.slack)


@dataclass(frozen=True)
class Example:
    """What a model hears. The audio is made on demand by `render`."""

    name: str
    speaker: str
    text: str
    sources: tuple[Utterance, ...]
    spliced: bool = False
    effects: tuple[Effect, ...] = ()
    condition: str = ""
    near: "Example | None" = None
    """For a far recording, the near one of the same moment."""
    original: "Example | None" = None
    """For an augmented copy, what it was made from."""

    @classmethod
    def of(cls, utterance: Utterance) -> "Example":
        return cls(
            utterance.name,
            utterance.speaker,
            utterance.text,
            (utterance,),
            condition=utterance.condition,
        )

    @property
    def words(self) -> tuple[str, ...]:
        """A text that is one class is one word."""
        return (self.text,) if self.is_class and self.text else tuple(self.text.split())

    @property
    def attributes(self) -> Mapping[str, str]:
        """Those that all its recordings share."""
        first, *others = [source.attributes for source in self.sources] or [{}]
        return {key: x for key, x in first.items() if all(y.get(key) == x for y in others)}

    @property
    def is_class(self) -> bool:
        return not self.spliced and any(source.is_class for source in self.sources)

    @property
    def phones(self) -> tuple[Phone, ...]:
        """Phone times, where the corpus has them and the audio is untouched."""
        return self.sources[0].phones if self.sources and not self.notes else ()

    @property
    def notes(self) -> list[str]:
        return ["spliced"] * self.spliced + [effect.note for effect in self.effects]

    @property
    def is_cacheable(self) -> bool:
        """Audio that was handed over, and not read from a corpus, has no digest to be known by."""
        return all(source.audio.digest for source in self.sources)

    @property
    def memo(self) -> dict[Any, Any]:
        """Where a recording that was handed over keeps what was found of it. No other does."""
        return getattr(self.sources[0], "memo", {}) if len(self.sources) == 1 else {}

    @functools.cached_property
    def key(self) -> str:
        """The same for two examples only if they sound the same."""
        return fingerprint([each.audio.digest for each in self.sources], self.spliced, self.effects)

    def with_effect(self, effect: Effect, condition: str | None = None) -> "Example":
        return replace(self, effects=(*self.effects, effect), condition=condition or self.condition)

    def render(self, rate: int) -> np.ndarray:
        """Return float32 [channels, time] at `rate`."""
        if self.spliced:
            words = [_trimmed_word(source, rate) for source in self.sources]
            if len({len(word) for word in words}) > 1:
                words = [word.mean(axis=0, keepdims=True) for word in words]
            samples = np.concatenate(words, axis=1)
        else:
            sound = self.sources[0].read()
            samples = resample(sound.samples, sound.rate, rate)
        # Once noise is added, nothing would show that they cancel.
        samples = without_cancelling(samples) if self.effects else samples
        for effect in self.effects:
            samples = effect.apply(samples, rate)
        return samples


@functools.lru_cache(maxsize=512)
def _trimmed_word(utterance: Utterance, rate: int) -> np.ndarray:
    """The word without the silence around it, faded so that the joins do not click."""
    sound = utterance.read()
    samples = resample(sound.samples - sound.samples.mean(axis=1, keepdims=True), sound.rate, rate)
    samples = without_cancelling(samples)
    word = samples[:, find_endpoints(samples.mean(axis=0), rate, _MARGIN_SECONDS)]
    to_nearer_end = np.minimum(np.arange(word.shape[1]), np.arange(word.shape[1])[::-1])
    return word * np.minimum(to_nearer_end / (_FADE_SECONDS * rate), 1).astype(np.float32)
