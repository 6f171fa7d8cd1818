"""`compensation=stretch`: a stretch factor for each class of speaking rate (Lee)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from sorilab.compensation.compensation import Compensation, decodes_words
from sorilab.compensation.interpolation import Interpolation, has_time_frames, stretched_clips
from sorilab.compensation.objectives import Objective, answer_table, objective_table
from sorilab.data import Clip
from sorilab.data.splits import examples_key
from sorilab.models import Stage
from sorilab.models.model import Classes
from sorilab.models.trellis.model import TrellisModel
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log
from sorilab.sound.speaking_rate import Method

_MOST_ROUNDS = 50
# Of two factors that score alike, the smaller wins.
_COST_OF_STRETCHING = 1e-3
# Where each factor means analysing the audio again, only every so many are tried.
_STEPS_PER_WAVEFORM_FACTOR = 4


# Choosing rate classes and their stretch factors, in turn (Lee, section 2.2).


class RateClasses(NamedTuple):
    thresholds: np.ndarray
    """Rising. Class m holds the rates above thresholds[m - 1], up to thresholds[m]."""
    choices: np.ndarray
    """Each class's column of the score table."""
    objectives: list[float]
    """The summed score after each round."""


def best_classes(local: np.ndarray) -> np.ndarray:
    """The class of each row of `local` [rates, classes] on the best path (eq. 7-9).

    The path starts in the first class, ends in the last, and moves up by at most one a row.
    """
    rates, classes = local.shape
    totals, moved = np.full(classes, -np.inf), np.zeros((rates, classes), bool)
    totals[0] = local[0, 0]
    for row in range(1, rates):
        from_below = np.append(-np.inf, totals[:-1])
        moved[row] = from_below > totals
        totals = np.maximum(totals, from_below) + local[row]
    path = np.full(rates, classes - 1)
    for row in range(rates - 1, 0, -1):
        path[row - 1] = path[row] - moved[row, path[row]]
    return path


def fit_classes(rates: np.ndarray, table: np.ndarray, classes: int) -> RateClasses:
    """Maximise the summed `table` [utterances, factors], with one factor for each rate class."""
    levels, level_of = np.unique(rates, return_inverse=True)
    by_level = np.zeros((len(levels), table.shape[1]))
    np.add.at(by_level, level_of, table)
    classes = min(classes, len(levels))
    path = np.arange(len(levels)) * classes // len(levels)
    choices, objectives = _rising_choices(by_level, path), [-np.inf]
    for _ in range(_MOST_ROUNDS):
        path = best_classes(by_level[:, choices])
        choices = _rising_choices(by_level, path)
        objectives.append(float(by_level[np.arange(len(levels)), choices[path]].sum()))
        if objectives[-1] <= objectives[-2]:
            break
    changes = np.flatnonzero(np.diff(path))
    return RateClasses((levels[changes] + levels[changes + 1]) / 2, choices, objectives[1:])


def _rising_choices(by_level: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Eq. 11's grid search, under the paper's condition that faster classes stretch no less."""
    totals = np.add.reduceat(by_level, np.flatnonzero(np.diff(path, prepend=-1)))
    for row in range(1, len(totals)):
        totals[row] += np.maximum.accumulate(totals[row - 1])
    choices = np.empty(len(totals), int)
    highest = totals.shape[1] - 1
    for row in reversed(range(len(totals))):
        choices[row] = highest = int(totals[row, : highest + 1].argmax())
    return choices


@dataclass(eq=False, kw_only=True)
class Stretch(Compensation):
    """`compensation=stretch`: fast speech is stretched by a factor learnt for its rate.

    The paper's objective, `likelihood` (eq. 3), falls with every frame added, and so favours small
    factors. `posterior` is the log posterior of the true transcript or speaker instead.
    """

    classes: PositiveInt = 20
    interpolation: Interpolation = "linear"
    objective: Objective = "posterior"
    rate_method: Method = "nuclei"
    smallest_factor: PositiveFloat = 1
    largest_factor: PositiveFloat = 1.95
    factor_step: PositiveFloat = 0.05
    most_seconds: PositiveFloat = 600

    @property
    def needs_decoder(self) -> str:
        return "" if self.objective == "posterior" else f"compensation.objective={self.objective}"

    def check(self, validates: bool) -> None:
        if not (validates or decodes_words(self.model)):
            raise UserError(
                "With this model, compensation=stretch is fitted to validation trials, and there "
                "are none: data.validate is false, or there are too few takes."
            )

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        """Fit a decoder's factors to held-out speech if any: it knows its own clips too well."""
        if isinstance(self.model, TrellisModel) and decodes_words(self.model):
            units = self.model.inventory
            known = [x for x in held_out if units.knows(x.example.words)]
            self._fit(self._sample(known or clips), self.score_table)
        yield from ()

    def tune(self, classes: Classes, held_out: Sequence[Clip]) -> Iterator[Stage]:
        """Any other model is judged by its answers to the validation trials."""
        if decodes_words(self.model):
            return
        goal, sample = self.model.run_context.goal, self._sample(held_out)
        targets = not goal.enrols or any(x.example.speaker in classes for x in sample)
        self.check(len(classes) > 1 and targets)
        rehearsal = self.model.with_classes({})
        yield from rehearsal.enrol(classes)

        def table(clips: Sequence[Clip], factors: np.ndarray) -> np.ndarray:
            found = answer_table(rehearsal, clips, factors, self.interpolation)
            return found - _COST_OF_STRETCHING * factors

        self._fit(sample, table)

    def prepared(self, clips: Sequence[Clip]) -> Sequence[Clip]:
        rates = self.speaking_rates(clips, self.rate_method)
        factors = self.learnt["factors"][np.searchsorted(self.learnt["thresholds"], rates)]
        return stretched_clips(clips, factors, self.interpolation, self.model.run_context)

    def score_table(self, clips: Sequence[Clip], factors: np.ndarray) -> np.ndarray:
        """A decoder's objective for each clip under each factor, [clips, factors]."""
        assert isinstance(self.model, TrellisModel)
        table = objective_table(self.model, clips, factors, self.interpolation, self.objective)
        return table - _COST_OF_STRETCHING * factors

    def _fit(
        self, sample: Sequence[Clip], table_of: Callable[[Sequence[Clip], np.ndarray], np.ndarray]
    ) -> None:
        least = self.smallest_factor
        factors = np.arange(least, max(self.largest_factor, least) + 1e-9, self.factor_step)
        if not has_time_frames(self.model.run_context.frontend):
            factors = factors[::_STEPS_PER_WAVEFORM_FACTOR]
        factors = factors.round(6)
        # The table does not depend on `classes`, so trying another number of them reuses it.
        key = fingerprint(
            examples_key(x.example for x in sample),
            factors.tolist(),
            self.interpolation,
            self.objective,
        )
        table = self.learnt["table"] if self.learnt.get("key") == key else table_of(sample, factors)
        found = fit_classes(self.speaking_rates(sample, self.rate_method), table, self.classes)
        self.learnt = {
            "thresholds": found.thresholds,
            "factors": factors[found.choices],
            "table": table,
            "key": key,
        }
        log.debug("Rate thresholds %(thresholds)s, stretch factors %(factors)s", self.learnt)

    def _sample(self, clips: Sequence[Clip]) -> list[Clip]:
        frontend = self.model.run_context.frontend
        shuffled = sorted(clips, key=lambda clip: fingerprint(clip.example.name))
        if has_time_frames(frontend):
            seconds = np.cumsum([clip.length for clip in shuffled]) * frontend.hop / frontend.rate
        else:
            seconds = np.cumsum([sum(x.audio.seconds for x in y.example.sources) for y in shuffled])
        return shuffled[: np.searchsorted(seconds, self.most_seconds) + 1]
