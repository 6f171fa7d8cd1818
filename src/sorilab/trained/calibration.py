"""Setting a trained model's threshold anew, by trials among a few local speakers."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from sorilab.corpora import Corpus
from sorilab.data import Example
from sorilab.data.clips import grouped
from sorilab.data.pools import Pool, apart, hold_out, in_splits, speakers_of
from sorilab.data.splits import USUAL, Condition, Splits, refuse_leakage
from sorilab.results.uncertainty import measure, trials_of
from sorilab.runs.preparation import compute_clips, refuse_heard
from sorilab.runs.scorer import SystemScorer
from sorilab.runs.steps import shared_sessions, with_sessions
from sorilab.runtime.audio.pauses import PauseRule
from sorilab.runtime.calibrations import Calibration, Scoring
from sorilab.runtime.errors import UserError
from sorilab.runtime.thresholds import HeldOut

_FEWEST_SPEAKERS, _TEST_SHARE = 3, 0.3


class Rate(NamedTuple):
    """In percent, with its 95 % interval over speakers."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.1f} % [{self.low:.1f}, {self.high:.1f}]"


@dataclass(frozen=True)
class Expectation:
    """What `calibrate` returns: the errors to expect.

    They are those of the model's own threshold. The ready verifier may turn away more claims.
    """

    speakers: int
    threshold: float
    misses: Rate
    false_accepts: Rate
    cautions: list[str]

    def __str__(self) -> str:
        lines = [
            f"Calibrated on {self.speakers} speakers.",
            f"Threshold: {self.threshold:.4f}",
            f"Expected misses: {self.misses}",
            f"Expected false accepts: {self.false_accepts}",
            "These are the model's own. The ready verifier may turn away more claims.",
            *self.cautions,
        ]
        return "\n".join(lines)


def calibrate(
    scorer: SystemScorer, corpus: Corpus, surroundings: PauseRule, rate: float
) -> tuple[Calibration, Expectation]:
    """What to store, and what to expect at that percentage of false accepts."""
    condition = _divided(scorer, corpus, surroundings)
    trials = with_sessions(_trials(scorer, condition), condition, scorer.system.task.goal)
    held_out, cautions = HeldOut.of_trials(trials), []
    if rate < held_out.lowest_rate:
        cautions.append(
            f"{len(held_out.impostors)} impostor trials of {held_out.pairs} pairs of speakers are "
            f"too few to show a rate below {held_out.lowest_rate:g} %, so the threshold is for "
            "that; add speakers and clips."
        )
    if shared_sessions(trials) != "none":
        cautions.append(
            "These speakers were not known to be tested in another session than they enrolled "
            "in. On other days, expect more misses."
        )
    threshold = held_out.threshold(max(rate, held_out.lowest_rate))
    table = measure(trials_of("verification", held_out.decided(trials, threshold)))
    rates = table.set_index("metric")[["value", "ci_low", "ci_high"]]
    misses, accepts = (Rate(*map(float, rates.loc[x])) for x in ("misses", "false_accepts"))
    names = speakers_of(corpus.utterances)
    return (
        Calibration(
            id=uuid.uuid4().hex, model=scorer.checkpoint.id, kept=Scoring(held_out), speakers=names
        ),
        Expectation(trials["claimed"].nunique(), threshold, misses, accepts, cautions),
    )


def _divided(scorer: SystemScorer, corpus: Corpus, surroundings: PauseRule) -> Condition:
    """Speakers with `enrol` and `test` rows keep them; the others' speech is divided."""
    if unnamed := [utterance.name for utterance in corpus.utterances if not utterance.speaker]:
        raise UserError(f"Calibration needs every recording's speaker; {unnamed[0]} has none.")
    marked: list[Pool] = [in_splits(corpus.utterances, x) for x in ("enrol", "test")]
    given = set(speakers_of(marked[0])) & set(speakers_of(marked[1]))
    others, own = apart(corpus.utterances, given)
    enrol, test = hold_out(others, _TEST_SHARE, 0)
    enrol, test = enrol + in_splits(own, "enrol", "train"), test + in_splits(own, "val", "test")
    if len(speakers_of(test)) < _FEWEST_SPEAKERS:
        raise UserError(
            f"Calibration needs {_FEWEST_SPEAKERS} speakers with two recordings or more, and does "
            f"best with ten; this corpus has {len(speakers_of(test))}."
        )
    system = scorer.system
    own_clips, tests = (
        surroundings.cut([*map(Example.of, x)], scorer.channel) for x in (enrol, test)
    )
    return Condition(system.augmenter.for_enrolment(own_clips, system.task.goal), tests)


def _trials(scorer: SystemScorer, condition: Condition) -> pd.DataFrame:
    """As in `scores.csv`."""
    refuse_leakage(splits := Splits([], {}, {USUAL: condition}))
    refuse_heard(
        splits, scorer.checkpoint.heard, "Calibrate on speakers whom the run was not trained on."
    )
    clips, _ = compute_clips(scorer.system, splits, splits.examples())
    groups = grouped(clips.of(condition.enrol), lambda each: each.speaker)
    states = scorer.enrol({k: [x.example for x in own] for k, own in groups.items()}, copies=False)
    tested: Sequence[Example] = [x.example for x in clips.of(condition.examples)]
    rows = [(clip.name, clip.speaker, name) for clip in tested for name in states]
    table = pd.DataFrame(rows, columns=["utterance", "speaker", "claimed"])
    scores = scorer.score(tested, [*states.values()]).ravel()
    return table.assign(target=1 * (table["speaker"] == table["claimed"]), score=scores)
