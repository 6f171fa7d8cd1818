"""The two methods that Lee compares stretching with."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from pydantic import PositiveFloat

from sorilab.compensation.compensation import DecodingCompensation
from sorilab.compensation.interpolation import Interpolation, stretched
from sorilab.data import Clip
from sorilab.models import Stage
from sorilab.models.submodel import Submodel
from sorilab.runtime.state import State
from sorilab.sound.speaking_rate import Method


@dataclass(eq=False, kw_only=True)
class Richardson(DecodingCompensation):
    """Decode once, and stretch by the mean ratio of each unit's usual length to its length here.

    The units are phones, or words for whole-word models.
    """

    interpolation: Interpolation = "linear"
    largest_factor: PositiveFloat = 1.95

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        units, lengths = map(np.concatenate, zip(*self._durations(clips, known=True), strict=True))
        self.learnt = {"usual": np.zeros(self._unit_of().max() + 1)}
        for unit in np.unique(units):
            own = lengths[units == unit]
            # The mode of a gamma distribution with these moments.
            self.learnt["usual"][unit] = max(own.mean() - own.var() / own.mean(), own.min())
        yield from ()

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        longer, frontend = [], self.model.run_context.frontend
        for clip, (units, lengths) in zip(clips, self._durations(clips, known=False), strict=True):
            ratios = self.learnt["usual"][units] / lengths
            factor = (
                np.clip(ratios[ratios > 0].mean(), 1, self.largest_factor) if ratios.any() else 1
            )
            longer.append(stretched(clip, factor, self.interpolation, frontend))
        return self.model.transcribe(longer)

    def _unit_of(self) -> np.ndarray:
        return np.array(self.model.inventory.unit_of)

    def _durations(
        self, clips: Sequence[Clip], known: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each clip, its units other than silence, and their lengths in frames."""
        unit_of = self._unit_of()
        for path in self.model.align(clips, None if known else [()] * len(clips)):
            units = np.where(path >= 0, unit_of[path], -1)
            # Within a unit the states' numbers rise, so a fall marks the same unit said again.
            starts = np.flatnonzero(
                (np.diff(units, prepend=-2) != 0) | (np.diff(path, prepend=0) < 0)
            )
            spoken = units[starts] >= 0
            yield units[starts][spoken], np.diff(starts, append=len(path))[spoken]


@dataclass(eq=False, kw_only=True)
class TwoModels(DecodingCompensation):
    """Train one model on the slower half of the training clips and one on the faster half.

    A clip goes to the model of its measured rate. It gains only if training has fast speech.
    """

    rate_method: Method = "nuclei"

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        rates, held_rates = (
            self.speaking_rates(each, self.rate_method) for each in (clips, held_out)
        )
        threshold = float(np.median(rates))
        self.learnt = {"threshold": threshold, "models": []}
        for name, fast in (("slower", False), ("faster", True)):
            own = list(compress(clips, (rates > threshold) == fast))
            held = list(compress(held_out, (held_rates > threshold) == fast))
            # Each half must know every word, so it borrows the clips of any that it lacks.
            said = {word for clip in own for word in clip.example.words}
            own += [clip for clip in clips if not said.issuperset(clip.example.words)]
            self.learnt["models"].append((yield from self._half(name).learn(own, held)))

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        is_fast = self.speaking_rates(clips, self.rate_method) > self.learnt["threshold"]
        texts: dict[int, str] = {}
        for fast, shared in enumerate(self.learnt["models"]):
            model, own = self._half("", shared).model, np.flatnonzero(is_fast == fast).tolist()
            said = model.limited_to(self.model.allowed_answers).transcribe(
                [clips[index] for index in own]
            )
            texts.update(zip(own, said, strict=True))
        return [texts[index] for index in range(len(clips))]

    def _half(self, name: str, learnt: State | None = None) -> Submodel:
        half = Submodel(dataclasses.replace(self.model), name, f"{{}}, {name} half")
        return half.within(self.model, learnt)
