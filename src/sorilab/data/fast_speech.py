"""`data=fast_speech`: long numbers at normal and at fast speed (Lee, section III)."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from sorilab.corpora.corpus import Prompt
from sorilab.data.digits import DigitStrings
from sorilab.data.module import Role
from sorilab.data.pools import Pool, speakers_of
from sorilab.runtime.audio.examples import Example
from sorilab.runtime.cache import fingerprint
from sorilab.sound.tempo import change_tempo

Range = tuple[PositiveFloat, PositiveFloat]
# Fast takes of a speaking corpus are numbered apart from the normal ones.
_FIRST_FAST_TAKE = 100


@dataclass(frozen=True)
class Tempo:
    factor: float
    note: ClassVar[str] = "simulated tempo"

    def apply(self, samples: np.ndarray, rate: int) -> np.ndarray:
        return change_tempo(samples, rate, self.factor)


@dataclass(eq=False, kw_only=True)
class FastSpeech(DigitStrings):
    """`data=fast_speech`: strings of digits at a normal and a fast rate.

    Conditions `normal` and `fast`, with tempos drawn from a range for each.

    A corpus that can speak says its numbers at those tempos, one with a `condition` column is used
    as it is, and any other has its waveforms compressed for `fast`. Training on `both` then hears
    every recording twice, which is augmentation too; `either` hears each at one speed.
    """

    strings: PositiveInt = 10
    length: PositiveInt = 10
    repetitions: PositiveInt = 2
    normal_tempo: Range = (0.9, 1.15)
    fast_tempo: Range = (1.6, 2.4)
    train_on: Literal["normal", "both", "either"] = "normal"

    takes_none = False

    def usable(self, utterances: Pool) -> Pool:
        self.has_conditions = any(utterance.condition for utterance in utterances)
        return utterances if self.has_conditions else super().usable(utterances)

    def takes(self, role: Role) -> range:
        first = {"test": 1, "val": 2}.get(role, 0) * self.repetitions + 1
        return range(first, first + self.repetitions)

    def present(self, pool: Pool, role: Role) -> list[Example]:
        both = role in ("val", "test") or self.train_on != "normal"
        if self.has_conditions:
            return [Example.of(each) for each in pool if both or each.condition.lower() != "fast"]
        pools = {"normal": pool, "fast": pool} if both else {"normal": pool}
        if self.train_on == "either" and role in ("train", "enrol") and not self.corpus.speak:
            dealt = sorted(pool, key=lambda each: (each.speaker, each.text, each.name))
            pools = {"normal": dealt[::2], "fast": dealt[1::2]}
        return [x for name, own in pools.items() for x in self._at_speed(own, role, name)]

    def _at_speed(self, pool: Pool, role: Role, condition: str) -> list[Example]:
        if self.corpus.speak is not None:
            shift = _FIRST_FAST_TAKE * (condition == "fast")
            prompts = [
                Prompt(speaker, text, take + shift, self._tempo(condition, speaker, text, take))
                for speaker in speakers_of(pool)
                for take in self.takes(role)
                for text in self.texts
            ]
            return [replace(Example.of(x), condition=condition) for x in self.corpus.speak(prompts)]
        examples = [
            replace(x, name=f"{x.name}/{condition}", condition=condition)
            for x in super().present(pool, role)
        ]
        # Real speech already varies in rate, and is best left as it was recorded.
        if condition == "normal":
            return examples
        return [each.with_effect(Tempo(self._tempo(condition, each.name))) for each in examples]

    def _tempo(self, condition: str, *identity: object) -> float:
        random = np.random.default_rng(int(fingerprint(self.seed, condition, identity), 16))
        return round(
            random.uniform(*(self.fast_tempo if condition == "fast" else self.normal_tempo)), 3
        )
