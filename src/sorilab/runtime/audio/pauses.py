"""Cutting away what surrounds the speech, so that a model hears clips like those it learnt from.

A recording with no more around its speech than the training clips had is left as it is.
"""

import itertools
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from sorilab.runtime.audio.channels import Channel, to_mono
from sorilab.runtime.audio.effects import Cut
from sorilab.runtime.audio.examples import Example
from sorilab.runtime.audio.nearest_voice import WordLimits
from sorilab.runtime.audio.speech import (
    DETECTOR_VERSION,
    find_endpoints,
    find_speech,
    may_hold_a_voice,
)
from sorilab.runtime.cache import DiskCache, fingerprint
from sorilab.runtime.ordering import thinned
from sorilab.runtime.rejection import is_none
from sorilab.runtime.terminal import progress
from sorilab.runtime.threads import map_threads

_CLIPS_MEASURED, _MOST_CLIPS = 100, 0.95
# So many may be failed recordings. More are sounds that the model is meant to know.
_MOST_VOICELESS = 0.03
_SLACK_SECONDS, _CONSONANT_SECONDS, _LEAST_SECONDS = 0.2, 0.3, 0.3
# Beside the speech, a sample this high against its peak is a click or a knock.
_CLICK_SHARE, _DECAY_SECONDS = 0.5, 0.05
# A quiet recording may well begin or end with a few zeros.
_FEWEST_SECONDS_OF_SILENCE = 0.02
_LEAST_PIECE_SECONDS = 0.75


class Speech(NamedTuple):
    """Spans of a recording, in seconds."""

    words: tuple[float, float]
    room: tuple[float, float]
    """The words and the quiet around them, as far as any click or digital silence."""
    seconds: float


@dataclass(frozen=True)
class PauseRule:
    """How a run's clips were cut, in seconds. The defaults are the rule for training clips."""

    usual: float = 1.0
    """A recording no longer than this is never cut."""
    most_pause: float = 1.0
    """What any other may keep, before and after its speech together."""
    longest: float = np.inf
    """One longer than this keeps only its margins."""
    margin: float = 0.2
    """What a cut leaves on each side of the speech."""
    spoken: bool = True
    """False if it learnt from sounds with no voice too, and so must answer such."""
    words: WordLimits | None = None
    """Of its single words, for finding them in a stream."""

    @classmethod
    def of(cls, train: Sequence[Example], channel: Channel) -> Self:
        train = [each for each in train if not each.original]
        sample, lengths = thinned(train, _CLIPS_MEASURED), [*map(seconds_of, train)]
        found = speech_in(sample, channel)
        doubtful = (x for x, y in zip(sample, found, strict=True) if not (y or is_none(x.text)))
        voiceless = sum(is_voiceless(each, channel) for each in doubtful)
        spoken = voiceless <= max(_MOST_VOICELESS * len(sample), 1)
        if not (pauses := [x.seconds - np.ptp(x.words) for x in found if x]):
            return cls(spoken=spoken)
        return cls(
            min(float(np.median(lengths)), cls.usual),
            min(float(np.quantile(pauses, _MOST_CLIPS)) + _SLACK_SECONDS, cls.most_pause),
            max(lengths),
            min(float(np.median(pauses)) / 2, cls.margin),
            spoken,
        )

    @property
    def is_for_sounds(self) -> bool:
        """Whether its classes are not speech, so that nothing is cut, and no voice is needed."""
        return self.usual == np.inf

    def cut(self, examples: Sequence[Example], channel: Channel) -> list[Example]:
        """Those that need no cut, or hold no speech, are returned themselves."""
        doubtful = [example for example in examples if self._may_need_a_cut(example)]
        bare = [replace(each, effects=()) for each in doubtful]
        cuts = {
            id(each): self._cut(speech)
            for each, speech in zip(doubtful, speech_in(bare, channel), strict=True)
            if speech
        }
        return [
            replace(x, effects=(cut, *x.effects)) if (cut := cuts.get(id(x))) else x
            for x in examples
        ]

    def _may_need_a_cut(self, example: Example) -> bool:
        # Spliced words are cut already. A pair must stay in step, and a room makes one.
        if example.spliced or example.near or example.condition in ("near", "far"):
            return False
        # A cut would lose its phones' times.
        if example.phones or any(isinstance(effect, Cut) for effect in example.effects):
            return False
        return example.sources[0].audio.seconds > self.usual

    def _cut(self, speech: Speech) -> Cut | None:
        (start, end), (earliest, latest), seconds = speech
        kept, said = round(latest - earliest, 6), end - start
        most = self.most_pause if kept <= self.longest else 2 * self.margin + _SLACK_SECONDS / 2
        if kept > self.usual and kept - said > most:
            # Or a short word might not fill a model's states.
            margin = max(self.margin, (_LEAST_SECONDS - said) / 2)
            return Cut(max(start - margin, earliest), min(end + margin, latest))
        return Cut(earliest, latest) if seconds - kept > _FEWEST_SECONDS_OF_SILENCE else None


SOUNDS = PauseRule(usual=np.inf, spoken=False)


def seconds_of(example: Example) -> float:
    """The length of its recordings, as cut."""
    cuts = [effect.end - effect.start for effect in example.effects if isinstance(effect, Cut)]
    return cuts[-1] if cuts else sum(source.audio.seconds for source in example.sources)


def pieces(example: Example, most: int) -> list[Example]:
    """Up to so many equal stretches of it, each long enough for a word; or else itself."""
    seconds = example.render(rate := example.sources[0].audio.rate).shape[1] / rate
    if (count := min(int(seconds / _LEAST_PIECE_SECONDS), most)) < 2:
        return [example]
    edges = np.linspace(0, seconds, count + 1).round(3).tolist()
    return [
        replace(example.with_effect(Cut(start, end)), name=f"{example.name}@{start}", text="")
        for start, end in itertools.pairwise(edges)
    ]


def uncut(example: Example) -> Example:
    return replace(example, effects=tuple(x for x in example.effects if not isinstance(x, Cut)))


def is_voiceless(example: Example, channel: Channel) -> bool:
    """Whether it clearly has no voice. `speech_in` misses some words that this lets through."""
    memo, key = _memo_of(example, channel)
    if memo.get(key) or any(isinstance(effect, Cut) for effect in example.effects):
        return False
    rate = example.sources[0].audio.rate
    samples = np.trim_zeros(to_mono(example.render(rate), rate, channel))
    return not (len(samples) and may_hold_a_voice(samples, rate))


def speech_in(examples: Sequence[Example], channel: Channel) -> list[Speech | None]:
    """None where nobody speaks."""
    cache = None
    if any(each.is_cacheable for each in examples):
        cache = DiskCache("speech", fingerprint(DETECTOR_VERSION, channel))

    def find(example: Example) -> Speech | None:
        advance(1)
        if not (cache and example.is_cacheable):
            memo, key = _memo_of(example, channel)
            if key not in memo:
                memo[key] = _speech_in(example, channel)
            return memo[key]
        if not (entry := cache.read(example.key)):
            speech = _speech_in(example, channel)
            cache.write(example.key, json.dumps(speech).encode())
            return speech
        spans = json.loads(bytes(entry))
        return spans and Speech(tuple(spans[0]), tuple(spans[1]), spans[2])

    with progress("Finding speech", len(examples)) as advance:
        return map_threads(find, examples)


def _memo_of(example: Example, channel: Channel) -> tuple[dict[object, Speech | None], object]:
    """One answer asks for a recording's speech twice."""
    return example.memo, ("speech", channel, example.key)


def _speech_in(example: Example, channel: Channel) -> Speech | None:
    rate = example.sources[0].audio.rate
    samples = to_mono(example.render(rate), rate, channel)
    seconds = len(samples) / rate
    if not (sounding := samples != 0).any():
        return None
    first = int(sounding.argmax())
    samples = samples[first : len(samples) - sounding[::-1].argmax()]
    if (words := find_speech(samples, rate)) is None:
        return None
    # The detector can let go of a word before its last consonant.
    reach, decay = round(_CONSONANT_SECONDS * rate), round(_DECAY_SECONDS * rate)
    offset = max(words.start - reach, 0)
    ends = find_endpoints(samples[offset : words.stop + reach], rate, 0)
    start, stop = min(words.start, offset + ends.start), max(words.stop, offset + ends.stop)
    sizes = np.abs(samples - samples.mean())
    clicks = np.flatnonzero(sizes > _CLICK_SHARE * sizes[words].max())
    earliest = min(int(clicks[clicks < start].max(initial=-decay)) + decay, start)
    latest = max(int(clicks[clicks >= stop].min(initial=len(samples) + decay)) - decay, stop)
    spans = (start, stop), (earliest, latest)
    said, room = (((first + x) / rate, (first + y) / rate) for x, y in spans)
    return Speech(said, room, seconds)
