"""What a calibration tells its user to expect."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from sorilab.results.uncertainty import measure, trials_of
from sorilab.trained.calibration import Calibrated

# The rule of three: no error in n trials only shows a rate below 3 / n.
_TRIALS_PER_PERCENT = 300
# One pair of like voices decides the rate, however many clips they have.
_PAIRS_PER_PERCENT = 40
_METHODS = {
    "threshold": "The model is unchanged; only its threshold is new.",
    "cohort": "Scores are now measured against the local speakers.",
    "background": "The background was learnt anew from the local speakers.",
}


class Rate(NamedTuple):
    """In percent, with its 95 % interval over speakers."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.1f} % [{self.low:.1f}, {self.high:.1f}]"


@dataclass(frozen=True)
class Expectation:
    """`method` is threshold, cohort or background. `to_redo` are those best enrolled again."""

    method: str
    speakers: int
    threshold: float
    misses: Rate
    false_accepts: Rate
    cautions: list[str]
    to_redo: list[str]

    @classmethod
    def of(cls, found: Calibrated, false_accept: float | None, to_redo: list[str]) -> Self:
        trials = found.trials
        held_out = (found.calibration.relearnt or found.calibration.kept).held_out
        threshold = held_out.threshold(false_accept)
        table = measure(trials_of("verification", held_out.decided(trials, threshold)))
        rates = table.set_index("metric")[["value", "ci_low", "ci_high"]]
        impostors = trials[trials["target"] == 0]
        pairs = len({*map(frozenset, zip(impostors["speaker"], impostors["claimed"], strict=True))})
        cautions = []
        if false_accept is not None:
            lowest = max(_TRIALS_PER_PERCENT / len(impostors), _PAIRS_PER_PERCENT / pairs)
            if false_accept < lowest:
                cautions.append(
                    f"{len(impostors)} impostor trials of {pairs} pairs of speakers are too few to "
                    f"show a rate below {math.ceil(10 * lowest) / 10:g} %; add speakers and clips."
                )
        if found.shared_sessions != "none":
            cautions.append(
                "These speakers were not known to be tested in another session than they enrolled "
                "in. On other days, expect more misses."
            )
        misses, accepts = (Rate(*map(float, rates.loc[x])) for x in ("misses", "false_accepts"))
        speakers = trials["claimed"].nunique()
        return cls(found.method, speakers, threshold, misses, accepts, cautions, to_redo)

    def __str__(self) -> str:
        lines = [
            f"Calibrated on {self.speakers} speakers. {_METHODS[self.method]}",
            f"Threshold: {self.threshold:.4f}",
            f"Expected misses: {self.misses}",
            f"Expected false accepts: {self.false_accepts}",
            *self.cautions,
        ]
        return "\n".join(lines)
