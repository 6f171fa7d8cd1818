"""Scoring the validation trials, keeping what thresholds need, and holding them to the test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sorilab.data import Clip, DataModule, Example
from sorilab.data.clips import ClipTable
from sorilab.none_of_these import is_none
from sorilab.ordering import thinned
from sorilab.results.csv_files import write_csv
from sorilab.results.operating_points import HeldOut
from sorilab.results.run_folder import RunFolder
from sorilab.runs import steps
from sorilab.runs.fitting import Fitter
from sorilab.runs.reporting import error_rate, trials_by_condition
from sorilab.runs.system import System
from sorilab.runtime.acoustics import Acoustics
from sorilab.runtime.rejection import with_lower_tail
from sorilab.runtime.spotter import Spotter
from sorilab.tasks import Spotting
from sorilab.terminal import log

# The test has broken a promise if it has this many points more errors, and at least so many.
_MORE_MISSES, _MORE_FALSE_ACCEPTS, _FEWEST_ERRORS = 15, 4, 5
_MOST_CONFIDENCES = 1000


@dataclass(frozen=True)
class Validated:
    trials: HeldOut | None = None
    acoustics: Acoustics | None = None
    confidences: np.ndarray | None = None
    none_confidences: np.ndarray | None = None
    spotter: Spotter | None = None


def validate(
    folder: RunFolder,
    system: System,
    fitter: Fitter,
    data: DataModule,
    clips: ClipTable,
    enrolments: Mapping[str, steps.Enrolled],
    scores: pd.DataFrame,
) -> Validated:
    """`enrolments` and `scores` are the test's, which serve again where they are the same."""
    val, open_set = data.splits.val, system.task.goal.open_set
    if val and val is not data.splits.test:
        # This enrolment is no part of the system, or of its logs.
        enrolments = steps.enrol_conditions(system, fitter.unrecorded(), clips, val, enrolments)
        scores = steps.score_conditions(enrolments, clips, val)
    if val:
        write_csv(folder.path / "validation.csv", scores)
    if not val or ("target" in scores and scores["target"].nunique() < 2):
        if open_set and data.validate:
            log.warning(
                "Too few clips or speakers to validate on, so `verify` will need a threshold."
            )
        if system.spotter:
            log.warning("With no validation streams, the spotter's threshold is at even odds.")
        return Validated(spotter=system.spotter)
    folder.update(validation_error=error_rate(trials_by_condition(system.task, scores)))
    if isinstance(system.task, Spotting) and system.spotter:
        return Validated(spotter=replace(system.spotter, threshold=system.task.threshold(scores)))
    name, usual = next(iter(val.items()))
    if "target" not in scores:
        rehearsed = enrolments[steps.enrolment_key(system, usual)].system
        known, none = (
            _confidences(rehearsed, clips.of(x for x in usual.examples if is_none(x.text) == kind))
            for kind in (False, True)
        )
        known = None if known is None else with_lower_tail(known)
        return Validated(confidences=known, none_confidences=none)
    rows = scores[scores["condition"] == name]
    acoustics = Acoustics.of(usual.enrol, [*usual.examples, *_background(data)], system.profiles)
    return Validated(HeldOut.of(rows["score"], rows["target"]), acoustics)


def _confidences(system: System, clips: Sequence[Clip]) -> np.ndarray | None:
    if not clips:
        return None
    some = system.compensation.prepared(thinned(clips, _MOST_CONFIDENCES))
    return np.asarray(system.task.confidences(system.model, some), float)


def _background(data: DataModule) -> list[Example]:
    """Where strings are made from a corpus, users may still enrol on its single words."""
    train = data.splits.train
    speakers = {each.speaker for each in train} if data.texts else set()
    recorded = (each for each in data.corpus.utterances if each.speaker in speakers)
    return [*train, *(replace(Example.of(x), speaker=f"{x.speaker}\nwords") for x in recorded)]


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
