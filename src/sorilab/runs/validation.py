"""Scoring the validation trials, keeping what thresholds need, and holding them to the test."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sorilab.data import Clip, DataModule, Example
from sorilab.data.clips import ClipTable
from sorilab.downloads.hub import is_available
from sorilab.models.ready_verifier import ReadyVerifier, voiceprint_of
from sorilab.results.csv_files import write_csv
from sorilab.results.run_folder import RunFolder
from sorilab.runs import probability, steps
from sorilab.runs.fitting import Fitter
from sorilab.runs.probability import Calibrated
from sorilab.runs.reporting import error_rate, trials_by_condition
from sorilab.runs.system import System
from sorilab.runtime.errors import UserError
from sorilab.runtime.ordering import thinned
from sorilab.runtime.rejection import NONE, is_none, with_lower_tail
from sorilab.runtime.spotter import Spotter
from sorilab.runtime.terminal import log
from sorilab.runtime.thresholds import HeldOut
from sorilab.runtime.verdicts import USUAL_RATE
from sorilab.runtime.voiceprints import Voiceprint
from sorilab.tasks import Spotting

# The test has broken a promise if it has this many points more errors, and at least so many.
_MORE_MISSES, _MORE_FALSE_ACCEPTS, _FEWEST_ERRORS = 15, 4, 5
_MOST_CONFIDENCES, _MOST_IN_A_VOICEPRINT = 1000, 10


@dataclass(frozen=True)
class Validated:
    trials: HeldOut | None = None
    voiceprints: dict[str, Voiceprint] = field(default_factory=dict)
    confidences: np.ndarray | None = None
    none_confidences: np.ndarray | None = None
    spotter: Spotter | None = None
    calibrated: Calibrated = field(default_factory=Calibrated)


def validate(
    folder: RunFolder,
    system: System,
    fitter: Fitter,
    data: DataModule,
    clips: ClipTable,
    enrolments: Mapping[str, steps.EnrolledSystem],
    scores: pd.DataFrame,
) -> Validated:
    """`enrolments` and `scores` are the test's, which serve again where they are the same."""
    val, open_set = data.splits.val, system.task.goal.open_set
    if val and val is not data.splits.test:
        # This enrolment is no part of the system, or of its logs.
        # Labels were learnt from the validation clips too, so they are learnt again without.
        done = {} if system.task.goal.column else enrolments
        enrolments = steps.enrol_conditions(system, fitter.unrecorded(), clips, val, done)
        scores = steps.score_conditions(enrolments, clips, val)
    if val:
        write_csv(folder.path / "validation.csv", scores)
    if not val or ("target" in scores and scores["target"].nunique() < 2):
        if open_set and data.validate and not isinstance(system.model, ReadyVerifier):
            log.warning(
                "Too few clips or speakers to validate on, so `verify` will need a threshold."
            )
        if system.spotter:
            log.warning("With no validation streams, the spotter's threshold is at even odds.")
        return Validated(spotter=system.spotter)
    folder.update(validation_error=error_rate(trials_by_condition(system.task.kind, scores)))
    if isinstance(system.task, Spotting) and system.spotter:
        spotter = replace(system.spotter, threshold=system.task.threshold(scores))
        return Validated(spotter=spotter, calibrated=Calibrated(probability.of_a_spotter(scores)))
    name, usual = next(iter(val.items()))
    if "target" not in scores:
        rehearsed = enrolments[steps.enrolment_key(system, usual)].system
        known, none = (
            _confidences(rehearsed, clips.of(x for x in usual.examples if is_none(x.text) == kind))
            for kind in (False, True)
        )
        known = None if known is None else with_lower_tail(known)
        calibrated = Calibrated()
        if not system.task.goal.enrols:
            calibrated = probability.on_validation(rehearsed, clips.of(usual.examples))
        return Validated(confidences=known, none_confidences=none, calibrated=calibrated)
    trials = HeldOut.of_trials(scores[scores["condition"] == name])
    if trials.lowest_rate <= USUAL_RATE or isinstance(system.model, ReadyVerifier):
        return Validated(trials)
    has_ready = is_available("campplus", quiet=True)
    log.warning(
        "So few speakers and clips cannot show a false-accept rate below %g %%, so `verify` will "
        "%s. A small team needs no training: `sorilab create DIR --speakers`.",
        trials.lowest_rate,
        "ask the ready verifier too" if has_ready else "refuse one, as CAM++ cannot be had",
    )
    enrol = next(iter(data.splits.test.values())).enrol
    return Validated(trials, _voiceprints(enrol, system) if has_ready else {})


def _voiceprints(enrol: Sequence[Example], system: System) -> dict[str, Voiceprint]:
    by_name = defaultdict(list)
    for each in (x for x in enrol if not x.original):
        by_name[system.task.goal.label(each)].append(each)
    return {
        name: voiceprint_of(thinned(own, _MOST_IN_A_VOICEPRINT), system.config.audio.channel)
        for name, own in by_name.items()
    }


def _confidences(system: System, clips: Sequence[Clip]) -> np.ndarray | None:
    if not clips:
        return None
    some = system.compensation.prepared(thinned(clips, _MOST_CONFIDENCES))
    return np.asarray(system.task.confidences(system.model, some), float)


def with_listen_threshold(scores: pd.DataFrame, threshold: float | None) -> pd.DataFrame:
    """The trials of single words in streams, with the threshold that `listen` would use.

    As there, a cut that follows one which was no word is not answered.
    """
    if "stream" not in scores:
        return scores
    if threshold is None:
        raise UserError(
            "data=streams needs a threshold: train with validation data, in this release."
        )
    answers, was_a_word = [], False
    for answer, score, follows in scores[["hypothesis", "score", "follows"]].to_numpy():
        answers.append(answer if was_a_word or not follows else NONE)
        was_a_word = answers[-1] != NONE and score > threshold
    return scores.drop(columns="follows").assign(hypothesis=answers, threshold=threshold)


def at_threshold(scores: pd.DataFrame, promised: HeldOut) -> pd.DataFrame:
    """The test's trials with their decisions. Warns if these are far worse than validation's."""
    rows = scores[scores["condition"] == scores["condition"].iloc[0]]
    tested = HeldOut.of(rows["score"], rows["target"])
    for rate, where in ((None, "equal errors"), (1, "1 % false accepts")):
        threshold = promised.threshold(rate)
        then, now = promised.rates(threshold), tested.rates(threshold)
        sizes, margins = (
            map(len, (tested.targets, tested.impostors)),
            (_MORE_MISSES, _MORE_FALSE_ACCEPTS),
        )
        if any(
            after > max(before + margin, 1.5 * before) and after * size >= 100 * _FEWEST_ERRORS
            for before, after, size, margin in zip(then, now, sizes, margins, strict=True)
        ):
            log.warning(
                "At %s, validation promised %.0f %% misses and %.1f %% false accepts, but the test "
                "gave %.0f %% and %.1f %%. Validate or calibrate on speech like the test's, such "
                "as other sessions.",
                *(where, *then, *now),
            )
            break
    return promised.decided(scores)
