"""The steps that training and evaluation share: learning, enrolling and scoring."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sorilab.data import Clip, Example, Goal
from sorilab.data.clips import ClipTable, grouped
from sorilab.data.splits import Condition, Splits, TrialList, examples_key, examples_of
from sorilab.models.model import Classes
from sorilab.runs.fitting import Curves, Fitter
from sorilab.runs.system import System
from sorilab.runtime.ordering import once_each
from sorilab.runtime.threads import chunked

Costs = dict[str, float]
Conditions = Mapping[str, Condition]
# Each is scored against all that any of them claims, so more would waste work.
_LISTED_CLIPS_AT_ONCE = 8


def with_sessions(trials: pd.DataFrame, condition: Condition, goal: Goal) -> pd.DataFrame:
    """Add `same_session` and `same_device`, where the corpus has those: 1, 0, or NaN if unknown.

    A clip is set against the claimed speaker's enrolment, or its own speaker's; and for words,
    against all the training speech.
    """
    voices = condition.listed.speakers if condition.listed else {}
    for kind in ("session", "device"):
        tested = {example.name: _labels(example, kind, {}) for example in condition.examples}
        if not any(tested.values()):
            continue
        enrolled: dict[str, set[tuple[str, str]]] = defaultdict(set)
        for each in condition.enrol:
            enrolled[each.speaker if goal.enrols else ""] |= _labels(each, kind, voices)
        column = next(x for x in ("enrolment", "claimed", "speaker") if x in trials)
        classes = trials[column] if goal.enrols else [""] * len(trials)
        trials[f"same_{kind}"] = [
            float(bool(tested[clip] & enrolled[name]))
            if tested[clip] and enrolled[name]
            else np.nan
            for clip, name in zip(trials["utterance"], classes, strict=True)
        ]
    return trials


def shared_sessions(trials: pd.DataFrame) -> str:
    """In which target trials enrolment and test are of one session: all, some, none or unknown."""
    targets = trials[trials["target"] == 1]
    same = targets.get("same_session", pd.Series(np.nan, targets.index))
    if (same == 1).any():
        return "all" if (same == 1).all() else "some"
    return "none" if (same == 0).all() else "unknown"


def _labels(example: Example, kind: str, voices: dict[str, str]) -> set[tuple[str, str]]:
    """`voices` says whose a trial list's enrolments are, which go by their recordings' names."""
    # Everybody may have a session "1".
    return {
        (voices.get(each.speaker, each.speaker) if kind == "session" else "", getattr(each, kind))
        for each in example.sources
        if getattr(each, kind)
    }


class EnrolledSystem(NamedTuple):
    """A system with one set of classes, and what it took to enrol them."""

    system: System
    seconds: float = 0.0
    curves: Curves | None = None


def training_clips(
    system: System, splits: Splits, clips: ClipTable
) -> tuple[list[Clip], list[Clip]]:
    """The clips to learn from, and those held out."""
    model = system.model
    usable = [x for x in splits.train if system.task.goal.label(x) or model.learns_unlabelled]
    held_out = examples_of(splits.val)
    if model.validates_on_enrolment and system.task.goal.enrols:
        trained = {each.name for each in splits.train}
        enrolled = once_each(x for condition in splits.val.values() for x in condition.enrol)
        held_out += [each for each in enrolled if each.name not in trained and not each.original]
    return clips.of(usable), clips.of(held_out)


def validation_trials(
    system: System, splits: Splits, clips: ClipTable
) -> tuple[Classes, list[Clip]]:
    """The classes to enrol, and the clips to score, under the usual validation condition."""
    if not splits.val:
        return {}, []
    usual = next(iter(splits.val.values()))
    return grouped(clips.of(usual.enrol), system.task.goal.label), clips.of(usual.examples)


def compensate(system: System, fitter: Fitter, splits: Splits, clips: ClipTable) -> Curves:
    """Fit the compensation to the trained model, on validation clips of every condition."""
    compensation, model = system.compensation, system.model
    curves = fitter.run(model, compensation.learn(*training_clips(system, splits, clips)))
    classes, _ = validation_trials(system, splits, clips)
    stages = compensation.tune(classes, clips.of(examples_of(splits.val)))
    fitter.unrecorded().without_cluster().run(model, stages)
    return curves


def enrol(system: System, fitter: Fitter, clips: Sequence[Clip]) -> EnrolledSystem:
    """Learn a fresh set of classes from the clips."""
    started, fresh = time.perf_counter(), system.with_classes({})
    curves = fitter.run(fresh.model, fresh.model.enrol(grouped(clips, system.task.goal.label)))
    return EnrolledSystem(fresh, time.perf_counter() - started, curves)


def enrolment_key(system: System, condition: Condition) -> str:
    """Words are learnt once, in training; speakers are enrolled from whatever is at hand."""
    return "words" if not system.task.goal.enrols else examples_key(condition.enrol)


def enrol_conditions(
    system: System,
    fitter: Fitter,
    clips: ClipTable,
    conditions: Conditions,
    known: Mapping[str, EnrolledSystem] | None = None,
) -> dict[str, EnrolledSystem]:
    """What the conditions need, by `enrolment_key`. What is already `known` is not redone."""
    found: dict[str, EnrolledSystem] = {}
    for condition in conditions.values():
        if (key := enrolment_key(system, condition)) not in found:
            found[key] = (known or {}).get(key) or enrol(system, fitter, clips.of(condition.enrol))
    return found


def enrolment_costs(enrolled: EnrolledSystem) -> Costs:
    """For each class."""
    model = enrolled.system.model
    costs = dict(model.costs)
    if enrolled.system.task.goal.enrols:
        costs["enrol_seconds"] = enrolled.seconds
    return {name: cost / len(model.enrolled) for name, cost in costs.items()}


def score_conditions(
    enrolments: Mapping[str, EnrolledSystem], clips: ClipTable, conditions: Conditions
) -> pd.DataFrame:
    """Every trial of the conditions."""
    any_system, tables = next(iter(enrolments.values())).system, []
    for name, condition in conditions.items():
        system = enrolments[enrolment_key(any_system, condition)].system
        own, listed = clips.of(condition.examples), condition.listed
        trials = _listed_trials(system, own, listed) if listed else system.trials(own)
        if condition.is_of_takes:
            takes = {x.name: x.sources[0].pair or x.name for x in condition.examples}
            trials["take"] = trials["utterance"].map(takes)
        tables.append(with_sessions(trials, condition, system.task.goal))
        tables[-1].insert(0, "condition", name)
    return pd.concat(tables, ignore_index=True)


def _listed_trials(system: System, clips: Sequence[Clip], listed: TrialList) -> pd.DataFrame:
    """`claimed` is the speaker, for resampling, and `enrolment` what they were enrolled from."""
    known, tables = system.model.enrolled, []
    for some in chunked(clips, _LISTED_CLIPS_AT_ONCE):
        claims = {(x.example.name, name) for x in some for name in listed.claims[x.example.name]}
        classes = {name: known[name] for _, name in sorted(claims) if name in known}
        if classes:
            table = system.with_classes(classes).trials(some)
            pairs = zip(table["utterance"], table["claimed"], strict=True)
            tables.append(table[[pair in claims for pair in pairs]])
    table = pd.concat(tables, ignore_index=True)
    speakers = table["claimed"].map(listed.speakers)
    targets = (speakers == table["speaker"]).astype(int)
    return table.assign(enrolment=table["claimed"], claimed=speakers, target=targets)
