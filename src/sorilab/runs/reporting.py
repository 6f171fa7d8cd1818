"""Writing a run's tables and figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sorilab.corpora.labelling import OWN_COLUMNS, cell_of
from sorilab.data import Clip, Example, Goal
from sorilab.data.splits import Condition, Splits, examples_key, examples_of, sources_of
from sorilab.results import figures
from sorilab.results.alarms import Alarms
from sorilab.results.csv_files import with_snr, write_csv
from sorilab.results.decisions import errors_by_speaker, outlying_speakers
from sorilab.results.finds import Finds, answers_in
from sorilab.results.labels import SCORE_PREFIX, as_detection
from sorilab.results.metrics import as_error
from sorilab.results.run_folder import GROUPS, RESULT_COLUMNS, RunFolder, as_file_name
from sorilab.results.uncertainty import Trials, measure, trials_of
from sorilab.runs.config import RunConfig
from sorilab.runs.fitting import Curves
from sorilab.runs.steps import shared_sessions
from sorilab.runs.system import System
from sorilab.runtime.cache import fingerprint
from sorilab.runtime.cosines import unit
from sorilab.runtime.ordering import thinned
from sorilab.runtime.terminal import log

# These say nothing of which trials were run, so they are left out of the trials' key.
_DERIVED_COLUMNS = (
    *("accepted", "llr", "same_session", "same_device", "take", "threshold"),
    *("path", "start", "end", "snr"),
)
_MOST_EMBEDDED = 300


@dataclass(frozen=True)
class Outcome:
    """What a run found. `audio` and `trial_keys` are by condition."""

    scores: pd.DataFrame
    costs: Mapping[str, float]
    curves: Curves
    audio: Mapping[str, list[str]]
    """What was done to the test audio."""
    trial_keys: Mapping[str, str]
    attributes: pd.DataFrame
    """Of each tested `utterance`."""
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
            keys[name] = trials_key(condition, scores[scores["condition"] == name])
        phrases = any(example.is_class for each in conditions.values() for example in each.examples)
        tested = {example.name: example for example in examples_of(dict(conditions))}
        scores = with_snr(scores.join(_places(tested), on="utterance"))
        return cls(scores, costs, curves, audio, keys, _attributes(tested), phrases)


def _places(tested: Mapping[str, Example]) -> pd.DataFrame:
    """By name, the `path` as the corpus lists it, and any span; for what is one recording."""
    sources = {name: x.sources[0] for name, x in tested.items() if not x.spliced}
    rows = [(x.listed_path or x.name.partition("@")[0], x.start, x.end) for x in sources.values()]
    table = pd.DataFrame(rows, [*sources], ["path", "start", "end"])
    has_spans = any(source.start or source.end for source in sources.values())
    return table if has_spans else table[["path"] * bool(sources)]


def _attributes(tested: Mapping[str, Example]) -> pd.DataFrame:
    rows = []
    for name, example in tested.items():
        # Each test row has a `condition` already, which is that of the trial.
        own = {x: {cell_of(y, x) for y in example.sources} for x in OWN_COLUMNS if x != "condition"}
        shared = {key: x.pop() for key, x in own.items() if len(x) == 1 and x != {""}}
        rows.append({"utterance": ""} | shared | dict(example.attributes) | {"utterance": name})
    return pd.DataFrame(rows).fillna("")


def trials_by_condition(kind: str, scores: pd.DataFrame, prior: float = 0.01) -> dict[str, Trials]:
    conditions = scores.groupby("condition", sort=False)
    return {name: trials_of(kind, rows, prior) for name, rows in conditions}


def error_rate(trials: Mapping[str, Trials]) -> float:
    """The task's main error in percent, averaged over conditions; lower is always better."""
    errors = [as_error(each.primary, each.values()[each.primary]) for each in trials.values()]
    return sum(errors) / len(errors)


def write_results(
    folder: RunFolder, config: RunConfig, kind: str, outcome: Outcome
) -> pd.DataFrame:
    """Write the tables and figures, and put in the record what comparisons will need."""
    scores = outcome.scores
    trials = trials_by_condition(kind, scores, config.task.get("target_prior", 0.01))
    write_csv(folder.path / "scores.csv", scores)
    write_csv(folder.path / "attributes.csv", outcome.attributes)
    _draw(folder, config.choices["model"], kind, outcome, trials)
    costs = pd.DataFrame({"metric": list(outcome.costs), "value": outcome.costs.values()})
    measured = {name: [measure(x), *[costs] * bool(outcome.costs)] for name, x in trials.items()}
    results = pd.concat(
        (pd.concat(own).assign(condition=name) for name, own in measured.items()), ignore_index=True
    )
    labels = {group: config.choices[group] for group in GROUPS}
    results = results.assign(
        **labels,
        seed=config.seed,
        overrides=" ".join(folder.record["overrides"]),
        n=results["n"].astype("Int64"),
    )
    write_csv(folder.path / "results.csv", with_snr(results[list(RESULT_COLUMNS)]))
    first = next(iter(trials.values()))
    is_of_classes = kind == "recognition" and (
        outcome.phrases or not scores["reference"].str.contains(" ").any()
    )
    of_none = [x for x in ("false_accepts", "misses") if x in first.counts]
    folder.update(
        kind=kind,
        main_metrics=["accuracy", *of_none] if is_of_classes else [first.primary],
        paired_metrics=list(first.counts),
        audio=outcome.audio,
        trials=outcome.trial_keys,
        tested_speakers=scores["speaker"].nunique() if "take" in scores else len(first.speakers),
    )
    if isinstance(first, Alarms):
        decided = [count for count in first.counts if not count.startswith("misses_at")]
        folder.update(main_metrics=[*dict.fromkeys([first.primary, *decided])], hours=first.hours)
    if isinstance(first, Finds):
        folder.update(
            main_metrics=[x for x in first.counts if x != "extra"], hours=first.minutes / 60
        )
    if outcome.phrases:
        folder.update(phrases=True)
    if "take" in scores:
        said = scores[scores["stream"] != "speech"] if "stream" in scores else scores
        folder.update(voices="one" if said["speaker"].any() else "unknown")
    own = scores[scores["condition"] == next(iter(trials))]
    for speaker, rate, rest in outlying_speakers(errors_by_speaker(kind, own)):
        log.warning(
            "%s has %.0f %% errors, and the other speakers %.0f %%. Wrong labels or a faulty "
            "recording may be the cause: `sorilab audit CORPUS` looks for them.",
            *(speaker, rate, rest),
        )
    if kind == "verification":
        conditions = scores.groupby("condition", sort=False)
        folder.update(shared_sessions={name: shared_sessions(rows) for name, rows in conditions})
    return results


def trials_key(condition: Condition, scores: pd.DataFrame) -> str:
    """The same for two runs only if they were asked the same questions of the same audio."""
    claims = scores["claimed"].unique().tolist() if "claimed" in scores else []
    if condition.listed:
        claims = list(zip(scores["utterance"], scores["enrolment"], strict=True))
    columns = [name for name in scores if name not in _DERIVED_COLUMNS]
    if any(name.startswith(SCORE_PREFIX) for name in columns):
        # In classification the examples' keys lack what was asked.
        claims, columns = [*enumerate(scores["reference"])], []
    return fingerprint(examples_key(condition.examples), len(scores), sorted(claims), columns)


def write_embeddings(folder: RunFolder, system: System, clips: Sequence[Clip]) -> None:
    """Some of the test's, on their first two principal components."""
    goal, clips = system.task.goal, thinned(clips, _MOST_EMBEDDED)
    if goal.spots or system.model.decodes_sentences or len(clips) < 3:
        return
    if (rows := system.model.embed(clips)) is None or rows.shape[1] < 2:
        return
    rows = unit(rows)
    axes, sizes, _ = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    x, y = (axes[:, :2] * sizes[:2]).astype(float).round(4).T
    named = [(clip.example.name, goal.label(clip.example)) for clip in clips]
    table = pd.DataFrame(named, columns=["utterance", "label"]).assign(x=x, y=y)
    write_csv(folder.path / "embeddings.csv", table)


def write_split(folder: RunFolder, splits: Splits, goal: Goal) -> None:
    # Later roles win: a take that is enrolled for the test may have been held out before.
    rank = {"val": 0, "train": 1, "enrol": 2, "test": 3}
    rows = {
        source.name: (source.name, source.speaker, source.text, role)
        for role, group in sorted(splits.roles(), key=lambda each: rank[each[0]])
        if role != "enrol" or (goal.enrols and group is not splits.train)
        for source in sources_of(group)
    }
    table = pd.DataFrame(rows.values(), columns=["utterance", "speaker", "text", "split"])
    write_csv(folder.path / "split.csv", table)


def _draw(
    folder: RunFolder, model: str, kind: str, outcome: Outcome, trials: Mapping[str, Trials]
) -> None:
    notes = dict.fromkeys(note for own in outcome.audio.values() for note in own)
    scores = outcome.scores
    note = f"{model} on {folder.corpus_name}" + (f"; audio: {', '.join(notes)}" if notes else "")
    if outcome.curves:
        figures.draw_learning(folder.path / "learning.png", outcome.curves, note)
    if alarms := {name: x for name, x in trials.items() if isinstance(x, Alarms)}:
        figures.draw_alarms(folder.path / "alarms.png", alarms, note)
        return
    conditions = {name: answers_in(rows) for name, rows in scores.groupby("condition", sort=False)}
    if kind == "verification":
        figures.draw_det(folder.path / "det.png", conditions, note)
        return
    errors = {name: errors_by_speaker(kind, rows) for name, rows in conditions.items()}
    by_speaker = pd.concat(errors, names=["condition"]).reset_index("condition")
    write_csv(folder.path / "speakers.csv", by_speaker)
    figures.draw_speaker_errors(folder.path / "speakers.png", errors, note)
    for number, (name, rows) in enumerate(conditions.items()):
        counts = figures.confusions(rows, words=kind == "recognition" and not outcome.phrases)
        file = "confusion" + f"_{number + 1}_{as_file_name(name)}" * bool(number)
        where = f"Condition: {name}. " * (len(conditions) > 1)
        figures.draw_confusions(folder.path / f"{file}.png", counts, where + note)
    if kind == "classification":
        curves = {name: as_detection(rows) for name, rows in conditions.items()}
        if drawn := {name: curve for name, curve in curves.items() if curve is not None}:
            figures.draw_det(folder.path / "det.png", drawn, note)
