"""`data=nearfar4`: each utterance as four near and four far microphones hear it (Jung, 2018)."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from pydantic import PositiveInt

from sorilab.data.digits import balanced_strings, is_isolated, say_strings
from sorilab.data.module import DataModule, Role
from sorilab.data.pools import Pool, speakers_of
from sorilab.data.splits import Condition
from sorilab.runtime.audio.effects import coloured_noise, speech_power
from sorilab.runtime.audio.examples import Example
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import refuse_if_any
from sorilab.sound.room import responses, reverberate

_DISTANCES = ("near", "far")
_TAIL_SECONDS = 0.05
_FEWEST_TEST_SPEAKERS = 10
# The slopes of the noise's spectrum: training never meets those of the test.
_TRAINING_SLOPES, _OTHER_SLOPES = (0.25, 1.0, 1.75), (0.6, 1.4)
_FIRST_TAKE = {"train": 1000, "enrol": 2000, "val": 3000, "test": 4000}


@dataclass(frozen=True)
class Room:
    """One row of microphones in a simulated room. Both rows get noise of the same strength."""

    layout: int
    distance: str
    far_snr_db: float
    noise_slope: float
    noise_seed: int
    note: ClassVar[str] = "simulated room"

    def apply(self, samples: np.ndarray, rate: int) -> np.ndarray:
        dry, rows = samples.mean(axis=0), responses(self.layout, rate)
        own = _DISTANCES.index(self.distance)
        heard = reverberate(dry, rows[own], len(dry) + round(_TAIL_SECONDS * rate))
        far_power = speech_power(dry, rate) * np.square(rows[1]).sum(axis=1).mean()
        random = np.random.default_rng([self.noise_seed, own])
        noise = coloured_noise(heard.shape, rate, self.noise_slope, random)
        strength = np.sqrt(far_power * 10 ** (-self.far_snr_db / 10) / np.square(noise).mean())
        return (heard + noise * np.float32(strength)) / np.float32(
            4 * np.sqrt(np.square(rows[0]).sum(axis=1).mean())
        )


@dataclass(eq=False, kw_only=True)
class NearFar(DataModule):
    """`data=nearfar4`: speech at a near microphone, and at far ones in a simulated room.

    Unseen speakers say one fixed phrase; for recognition, all say varied strings.

    `near` and `far` enrol and test at one distance; `cross` enrols near and tests far. A corpus
    whose `condition` column says near and far is used as it is, with no simulation.
    """

    length: PositiveInt = 6
    train_utterances: PositiveInt = 1200
    enrol_repetitions: PositiveInt = 10
    test_repetitions: PositiveInt = 20
    rooms: PositiveInt = 64
    far_snr_db: tuple[float, float] = (10, 25)

    takes_none = False

    def usable(self, utterances: Pool) -> Pool:
        self.recorded = any(utterance.condition.lower() in _DISTANCES for utterance in utterances)
        if self.recorded:
            return _paired(utterances)
        if is_isolated(utterances):
            self.texts = balanced_strings(utterances, self.test_repetitions, self.length, self.seed)
            if self.goal.enrols:
                self.texts = [max(self.texts, key=lambda text: len(set(text.split())))]
        return utterances

    def roles(self) -> dict[str, str]:
        """Validation speakers train too, unless the test speakers alone are too few."""
        split_of = {each.speaker: each.split for each in self.corpus.utterances if each.speaker}
        tested = list(split_of.values()).count("test")
        if tested < _FEWEST_TEST_SPEAKERS or "train" not in split_of.values():
            return {}
        return {
            name: "enrolled" if split == "test" else "background"
            for name, split in split_of.items()
        }

    def present(self, pool: Pool, role: Role) -> list[Example]:
        if self.recorded:
            nears = {each.pair: Example.of(each) for each in pool if each.condition == "near"}
            fars = [
                replace(Example.of(x), near=nears.get(x.pair)) for x in pool if x.condition == "far"
            ]
            return [*nears.values(), *fars]
        pairs = [self._pair(each, role) for each in self._dry(pool, role)]
        return [near for near, _ in pairs] + [far for _, far in pairs]

    def conditions(self, enrol: list[Example], examples: list[Example]) -> dict[str, Condition]:
        tested = {
            name: [each for each in examples if each.condition == name] for name in _DISTANCES
        }
        if not self.goal.enrols:
            return {name: Condition(enrol, own) for name, own in tested.items() if own}
        enrolled = {name: [each for each in enrol if each.condition == name] for name in _DISTANCES}
        pairings = {"near": ("near", "near"), "far": ("far", "far"), "cross": ("near", "far")}
        return {
            name: Condition(enrolled[first], tested[second])
            for name, (first, second) in pairings.items()
            if enrolled[first] and tested[second]
        }

    def _dry(self, pool: Pool, role: Role) -> list[Example]:
        if not self.texts:
            return super().present(pool, role)
        each = {
            "train": -(-self.train_utterances // max(len(speakers_of(pool)), 1)),
            "enrol": self.enrol_repetitions,
        }
        takes = -(-each.get(role, self.test_repetitions) // len(self.texts))
        first = _FIRST_TAKE[role] * (1 + takes // 1000)
        return say_strings(self.corpus, pool, self.texts, range(first, first + takes), self.seed)

    def _pair(self, dry: Example, role: Role) -> tuple[Example, Example]:
        """Rooms are dealt by lot, whoever speaks. Each role has rooms of its own."""
        random = np.random.default_rng(int(fingerprint(self.seed, role, dry.name), 16))
        rooms = self.rooms if role == "train" else max(self.rooms // 4, 1)
        layout = int(fingerprint(self.seed, role, int(random.integers(rooms))), 16)
        slope = float(random.choice(_TRAINING_SLOPES if role == "train" else _OTHER_SLOPES))
        shared = round(random.uniform(*self.far_snr_db), 2), slope, int(random.integers(2**62))
        near, far = (
            replace(dry, name=f"{dry.name}/{name}").with_effect(Room(layout, name, *shared), name)
            for name in _DISTANCES
        )
        return near, replace(far, near=near)


def _paired(utterances: Pool) -> Pool:
    """Name each recording's pair, by speaker, text and take where the corpus does not."""
    named = [
        replace(x, condition=x.condition.lower(), pair=x.pair or f"{x.speaker}/{x.text}/{x.take}")
        for x in utterances
    ]
    problems, seen = [], set()
    for each in named:
        if each.condition not in _DISTANCES:
            problems.append(f"{each.name}: its condition is '{each.condition}', not near or far")
        elif (each.pair, each.condition) in seen:
            problems.append(
                f"{each.name}: a second {each.condition} recording of the pair {each.pair}"
            )
        seen.add((each.pair, each.condition))
    cure = "Give the near and the far row of each moment their own value in a pair column."
    refuse_if_any(problems, "The recordings cannot be paired", cure)
    return named
