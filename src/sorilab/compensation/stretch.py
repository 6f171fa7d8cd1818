"""`compensation=stretch`: a stretch factor for each class of speaking rate (Lee)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from sorilab.cache import fingerprint
from sorilab.compensation.compensation import DecodingCompensation
from sorilab.compensation.interpolation import Interpolation, stretched
from sorilab.compensation.thresholds import fit_classes
from sorilab.data import Clip
from sorilab.data.splits import examples_key
from sorilab.kernels.trellis import forward
from sorilab.models import Stage
from sorilab.sound.speaking_rate import Method
from sorilab.terminal import log, progress
from sorilab.threads import map_threads

Objective = Literal["posterior", "likelihood", "likelihood_per_frame"]
# Frames are far from independent, so raw scores would make every posterior 0 or 1.
_POSTERIOR_SCALE = 0.1
# Of two factors that score alike, the smaller wins.
_COST_OF_STRETCHING = 1e-3


@dataclass(eq=False, kw_only=True)
class Stretch(DecodingCompensation):
    """The paper's objective, `likelihood` (eq. 3), falls with every frame added, and so always
    picks the smallest factor. `posterior` is the log posterior of the true transcript instead."""

    classes: PositiveInt = 20
    interpolation: Interpolation = "linear"
    objective: Objective = "posterior"
    rate_method: Method = "lee"
    largest_factor: PositiveFloat = 1.95
    factor_step: PositiveFloat = 0.05
    most_seconds: PositiveFloat = 600

    def learn(self, clips: Sequence[Clip], held_out: Sequence[Clip]) -> Iterator[Stage]:
        """Fit to held-out speech if there is any: the model knows its training clips too well."""
        units = self.model.inventory
        sample = self._sample([x for x in held_out if units.knows(x.example.words)] or clips)
        factors = np.arange(1, max(self.largest_factor, 1) + 1e-9, self.factor_step).round(6)
        # The table does not depend on `classes`, so trying another number of them reuses it.
        key = fingerprint(
            examples_key(x.example for x in sample),
            factors.tolist(),
            self.interpolation,
            self.objective,
        )
        table = (
            self.learnt["table"]
            if self.learnt.get("key") == key
            else self.score_table(sample, factors)
        )
        found = fit_classes(self.rates(sample, self.rate_method), table, self.classes)
        self.learnt = {
            "thresholds": found.thresholds,
            "factors": factors[found.choices],
            "table": table,
            "key": key,
        }
        log.debug("Rate thresholds %(thresholds)s, stretch factors %(factors)s", self.learnt)
        yield from ()

    def transcribe(self, clips: Sequence[Clip]) -> list[str]:
        classes = np.searchsorted(self.learnt["thresholds"], self.rates(clips, self.rate_method))
        factors = zip(clips, self.learnt["factors"][classes], strict=True)
        frontend = self.model.brief.frontend
        return self.model.transcribe(
            [stretched(*each, self.interpolation, frontend) for each in factors]
        )

    def score_table(self, clips: Sequence[Clip], factors: np.ndarray) -> np.ndarray:
        """The objective of each clip under each factor, [clips, factors]."""
        model = self.model
        decoder, emitter = model.decoder(), model.emitter()
        graphs = model.graphs_for([clip.example.words for clip in clips])
        free = decoder.graph.trellis(decoder.stay, decoder.word_weights)
        frontend = model.brief.frontend

        def row(index: int) -> list[float]:
            own, objectives = graphs[index].trellis(decoder.stay, decoder.word_weights), []
            rows = np.searchsorted(decoder.graph.states, graphs[index].states)
            for factor in factors:
                frames = model.observe(
                    stretched(clips[index], factor, self.interpolation, frontend)
                )
                scores = emitter.scores(frames, decoder.graph.states)
                bounds = np.array([0, len(frames)])
                # Scaled to the original length, or a longer clip would only be surer of itself.
                scale = _POSTERIOR_SCALE / factor if self.objective == "posterior" else 1.0
                scores *= np.float32(scale)
                total = forward(own._replace(weights=own.weights * scale), scores[rows], bounds)[0]
                if self.objective == "posterior":
                    total -= forward(free._replace(weights=free.weights * scale), scores, bounds)[0]
                objectives.append(
                    total / len(frames) if self.objective == "likelihood_per_frame" else total
                )
            advance(1)
            return objectives

        with (
            progress("Scoring stretch factors", len(clips)) as advance,
            np.errstate(invalid="ignore"),
        ):
            table = np.array(map_threads(row, range(len(clips))))
        return _without_gaps(table) - _COST_OF_STRETCHING * factors

    def _sample(self, clips: Sequence[Clip]) -> list[Clip]:
        frontend = self.model.brief.frontend
        shuffled = sorted(clips, key=lambda clip: fingerprint(clip.example.name))
        seconds = np.cumsum([clip.length for clip in shuffled]) * frontend.hop / frontend.rate
        return shuffled[: np.searchsorted(seconds, self.most_seconds) + 1]


def _without_gaps(table: np.ndarray) -> np.ndarray:
    """Where a clip is too short for its transcript, give it its worst score under any factor."""
    fits = np.isfinite(table)
    worst = np.where(fits, table, np.inf).min(axis=1, keepdims=True)
    return np.where(fits, table, np.where(np.isfinite(worst), worst, 0))
