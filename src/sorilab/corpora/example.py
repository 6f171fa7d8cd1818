"""An utterance as a protocol presents it: perhaps spliced from several, perhaps degraded."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from sorilab.cache import fingerprint
from sorilab.corpora.corpus import Phone, Utterance
from sorilab.sound.channels import without_cancelling
from sorilab.sound.effects import Effect
from sorilab.sound.endpoints import find_endpoints
from sorilab.sound.resampling import resample

_FADE_SECONDS = 0.005
_MARGIN_SECONDS = 0.05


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
    def is_class(self) -> bool:
        return not self.spliced and any(each.is_class for each in self.sources)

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
        return all(each.audio.digest for each in self.sources)

    @functools.cached_property
    def key(self) -> str:
        """The same for two examples only if they sound the same."""
        return fingerprint([each.audio.digest for each in self.sources], self.spliced, self.effects)

    def with_effect(self, effect: Effect, condition: str | None = None) -> "Example":
        return replace(self, effects=(*self.effects, effect), condition=condition or self.condition)

    def render(self, rate: int) -> np.ndarray:
        """Return float32 [channels, time] at `rate`."""
        if self.spliced:
            words = [_trimmed_word(each, rate) for each in self.sources]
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
