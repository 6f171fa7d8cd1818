"""Writing a run's tables and figures."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import pandas as pd

from sorilab.data.splits import Condition, Splits, examples_key, sources_of
from sorilab.results import figures
from sorilab.results.alarms import Alarms
from sorilab.results.csv_files import write_csv
from sorilab.results.decisions import Decisions, errors_by_speaker, outlying_speakers
from sorilab.results.run_folder import GROUPS, RESULT_COLUMNS, RunFolder
from sorilab.results.uncertainty import Trials, measure, trials_of
from sorilab.runs.fitting import Curves
from sorilab.runs.steps import shared_sessions
from sorilab.runs.system import System
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.terminal import log
from sorilab.tasks import Task

# These say nothing of which trials were run, so they are left out of the trials' key.
_DERIVED_COLUMNS = ("accepted", "llr", "same_session", "same_device", "take", "threshold")


@dataclass(frozen=True)
class Outcome:
    """What a run found. `audio` and `trial_keys` are by condition."""

    scores: pd.DataFrame
    costs: Mapping[str, float]
    curves: Curves
    audio: Mapping[str, list[str]]
    """What was done to the test audio."""
    trial_keys: Mapping[str, str]
    phrases: bool = False
    """Whether each text is one class."""

    @classmethod
    def of(
        cls,
        conditions: Mapping[str, Condition],
        scores: pd.DataFrame,
        costs: Mapping[str, float],
        curves: Curves,
        synthetic: bool,
        trained_on_synthetic: bool = False,
    ) -> Self:
        audio, keys = {}, {}
        for name, condition in conditions.items():
            notes = dict.fromkeys(note for example in condition.examples for note in example.notes)
            if any(
                each.model_labelled for each in sources_of(condition.examples + condition.enrol)
            ):
                notes["model-labelled"] = None
            extra = ["model trained on synthetic speech"] * trained_on_synthetic
            audio[name] = ["synthetic", *notes] if synthetic else [*notes, *extra]
            keys[name] = _trials_key(condition, scores[scores["condition"] == name])
        phrases = any(example.is_class for each in conditions.values() for example in each.examples)
        return cls(scores, costs, curves, audio, keys, phrases)


def trials_by_condition(task: Task, scores: pd.DataFrame) -> dict[str, Trials]:
    prior = getattr(task, "target_prior", 0.01)
    conditions = scores.groupby("condition", sort=False)
    return {name: trials_of(task.kind, rows, prior) for name, rows in conditions}


def error_rate(trials: Mapping[str, Trials]) -> float:
    """The task's main error in percent, averaged over conditions; lower is always better."""
    errors = [
        100 - trial.values()["accuracy"]
        if trial.primary == "accuracy"
        else trial.values()[trial.primary]
        for trial in trials.values()
    ]
    return sum(errors) / len(errors)


def write_results(folder: RunFolder, system: System, outcome: Outcome) -> pd.DataFrame:
    """Write the tables and figures, and put in the record what comparisons will need."""
    scores = outcome.scores
    trials = trials_by_condition(system.task, scores)
    write_csv(folder.path / "scores.csv", scores)
    _draw(folder, system, outcome, trials)
    costs = pd.DataFrame({"metric": list(outcome.costs), "value": outcome.costs.values()})
    results = pd.concat(
        pd.concat([measure(each), costs]).assign(condition=name) for name, each in trials.items()
    )
    labels = {group: system.config.choices[group] for group in GROUPS}
    results = results.assign(
        **labels,
        seed=system.config.seed,
        overrides=" ".join(folder.record["overrides"]),
        n=results["n"].astype("Int64"),
    )
    write_csv(folder.path / "results.csv", results[list(RESULT_COLUMNS)])
    first = next(iter(trials.values()))
    is_of_classes = system.task.kind == "recognition" and (
        outcome.phrases or not scores["reference"].str.contains(" ").any()
    )
    of_none = [x for x in ("false_accepts", "misses") if x in first.counts]
    folder.update(
        kind=system.task.kind,
        main_metrics=["accuracy", *of_none] if is_of_classes else [first.primary],
        paired_metrics=list(first.counts),
        audio=outcome.audio,
        trials=outcome.trial_keys,
        tested_speakers=scores["speaker"].nunique() if "take" in scores else len(first.speakers),
    )
    if isinstance(first, Alarms):
        decided = [count for count in first.counts if not count.startswith("misses_at")]
        folder.update(main_metrics=[*dict.fromkeys([first.primary, *decided])], hours=first.hours)
    if outcome.phrases:
        folder.update(phrases=True)
    if "take" in scores:
        said = scores[scores["stream"] != "speech"] if "stream" in scores else scores
        folder.update(voices="one" if said["speaker"].any() else "unknown")
    own = scores[scores["condition"] == next(iter(trials))]
    for speaker, rate, rest in outlying_speakers(errors_by_speaker(system.task.kind, own)):
        log.warning(
            "%s has %.0f %% errors, and the other speakers %.0f %%. Wrong labels or a faulty "
            "recording may be the cause: `sorilab audit CORPUS` looks for them.",
            *(speaker, rate, rest),
        )
    if system.task.kind == "verification":
        conditions = scores.groupby("condition", sort=False)
        folder.update(shared_sessions={name: shared_sessions(rows) for name, rows in conditions})
    return results


def _trials_key(condition: Condition, scores: pd.DataFrame) -> str:
    """The same for two runs only if they were asked the same questions of the same audio."""
    claims = scores["claimed"].unique().tolist() if "claimed" in scores else []
    if condition.listed:
        claims = list(zip(scores["utterance"], scores["enrolment"], strict=True))
    columns = [name for name in scores if name not in _DERIVED_COLUMNS]
    return fingerprint(examples_key(condition.examples), len(scores), sorted(claims), columns)


def write_split(folder: RunFolder, splits: Splits) -> None:
    # Later roles win: a take that is enrolled for the test may have been held out before.
    rank = {"val": 0, "train": 1, "enrol": 2, "test": 3}
    rows = {
        source.name: (source.name, source.speaker, source.text, role)
        for role, group in sorted(splits.roles(), key=lambda each: rank[each[0]])
        if group is not splits.train or role == "train"
        for source in sources_of(group)
    }
    table = pd.DataFrame(rows.values(), columns=["utterance", "speaker", "text", "split"])
    write_csv(folder.path / "split.csv", table)


def _draw(
    folder: RunFolder, system: System, outcome: Outcome, trials: Mapping[str, Trials]
) -> None:
    notes = dict.fromkeys(note for own in outcome.audio.values() for note in own)
    scores, choices = outcome.scores, system.config.choices
    note = f"{choices['model']} on {folder.corpus_name}" + (
        f"; audio: {', '.join(notes)}" if notes else ""
    )
    if outcome.curves:
        figures.draw_learning(folder.path / "learning.png", outcome.curves, note)
    if alarms := {name: x for name, x in trials.items() if isinstance(x, Alarms)}:
        figures.draw_alarms(folder.path / "alarms.png", alarms, note)
        return
    errors = {name: x.errors_by_speaker() for name, x in trials.items() if isinstance(x, Decisions)}
    if not errors:
        figures.draw_det(
            folder.path / "det.png", dict(list(scores.groupby("condition", sort=False))), note
        )
        return
    by_speaker = pd.concat(errors, names=["condition"]).reset_index("condition")
    write_csv(folder.path / "speakers.csv", by_speaker)
    figures.draw_speaker_errors(folder.path / "speakers.png", errors, note)
    counts = figures.confusions(
        scores, words=system.task.kind == "recognition" and not outcome.phrases
    )
    figures.draw_confusions(folder.path / "confusion.png", counts, note)
