"""Figures 6-10 of Rhee, Lee and Hwang (2002), with each rule at its best on validation data."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sorilab.apps.studies.study import Errors, Study, Verdicts
from sorilab.results.figures import drawing, plain_log_axis
from sorilab.results.layout import Grid, number
from sorilab.results.run_folder import RunFolder

_RULES = ("mlp", "cil", "coil")
_TUNED = ("model.slope", "model.learning_rate")
_PATTERNS = ("model.own_patterns", "model.rival_patterns")
_PAPERS_PATTERNS = "10"
# The paper's 14, 17 and 20 of 29 background speakers.
_HALF, _SMALLER, _LARGER = 0.48, 0.6, 0.69
_SYSTEMS: dict[str, tuple[str, float | None]] = {
    **{rule: (rule, None) for rule in _RULES},
    "mlp, cohort of 14 in 29": ("mlp", _HALF),
    "coil, cohort of 20 in 29": ("coil", _LARGER),
    "coil, cohort of 17 in 29": ("coil", _SMALLER),
}
_SPEED_UPS = dict(zip(list(_SYSTEMS)[1:], (1.95, 3.29, 1.55, 4.05, 4.51), strict=True))
_MOST_OF_A_CLAIM, _REAL_GAIN = 0.8, 1.15
# Settings whose validation errors are this near the lowest, in points or as a share, are as good.
_SLACK_POINTS, _SLACK_SHARE = 0.5, 0.1


def tuned_sweeps(study: Study) -> Iterator[str]:
    """Each system with its rule's best settings, which are chosen from the runs with split=val."""
    for own in _by_patterns(study.where({"split": "val"})).values():
        for rule, cohort in _SYSTEMS.values():
            if runs := own.where({"model": rule}).runs:
                settings = _best(runs).record["settings"]
                chosen = " ".join(f"{key}={settings[key]}" for key in (*_PATTERNS, *_TUNED))
                yield f"model={rule} {chosen} model.cohort={cohort or 'null'} seed=0,1,2"


def report(study: Study) -> None:
    tested = study.where({"split": "test"})
    for patterns, own in _by_patterns(tested.where({"model": list(_RULES)})).items():
        is_papers = patterns == _PAPERS_PATTERNS
        systems = {
            name: own.where({"model": rule, "model.cohort": cohort})
            for name, (rule, cohort) in _SYSTEMS.items()
        }
        verdicts = _judged(systems, study.where({"split": "val", _PATTERNS[0]: patterns}))
        if not is_papers:
            systems["coil_tuned"] = tested.where({"model": "coil_tuned"})
        notes = ["Errors are equal error rates in percent.", study.note()] * is_papers
        study.tables["verdicts" if is_papers else "our changes"] = verdicts.grid(*notes)
        study.tables[f"systems, {patterns} patterns"] = _costs(systems)
    _draw(study, _by_patterns(study.where({"split": "val"})))


def _by_patterns(study: Study) -> dict[str, Study]:
    return {x: study.where({_PATTERNS[0]: x}) for x in study.values(_PATTERNS[0])}


def _figure(runs: list[RunFolder], metric: str) -> float:
    return float(np.mean([x["value"] for y in runs for x in y.results() if x["metric"] == metric]))


def _best(runs: list[RunFolder]) -> RunFolder:
    """As in the paper, by both error and cost: the cheapest of those that are about as accurate."""
    lowest = min(_figure([run], "eer") for run in runs)
    limit = lowest + max(_SLACK_POINTS, _SLACK_SHARE * lowest)
    accurate = [run for run in runs if _figure([run], "eer") <= limit]
    return min(accurate, key=lambda run: _figure([run], "passes"))


def _judged(systems: dict[str, Study], validated: Study) -> Verdicts:
    verdicts, plain = Verdicts(), systems["mlp"]
    if runs := validated.where({"model": "mlp", "model.slope": 1}).runs:
        fastest, best = (
            min(runs, key=lambda run: _figure([run], x)).record["settings"]["model.learning_rate"]
            for x in ("passes", "eer")
        )
        word = "Holds" if (fastest, best) == ("0.5", "1") else "Not shown"
        evidence = f"At slope 1, on validation data: {fastest} is cheapest, and {best} errs least"
        verdicts.state("Fig. 6: a rate of 0.5 is fastest, and 1 errs least", word, evidence)
    for name, claimed in _SPEED_UPS.items():
        if plain.runs and systems[name].runs:
            work, time = (
                _figure(plain.runs, x) / _figure(systems[name].runs, x)
                for x in ("passes", "update_seconds")
            )
            word = "Holds in part" if work >= _REAL_GAIN else "Does not hold"
            verdicts.state(
                f"{name}: {claimed} times as fast as mlp",
                "Holds" if work >= _MOST_OF_A_CLAIM * claimed else word,
                f"{work:.2f} times in passes, and {time:.2f} in our kernel's seconds",
            )
    for claim, names in (("CIL and COIL", ["cil", "coil"]), ("Cohorts", list(_SYSTEMS)[3:])):
        pairs = {name: (Errors(systems[name]), Errors(plain)) for name in names}
        verdicts.compare(f"{claim} cost no accuracy", "no more", pairs)
    return verdicts


def _costs(systems: dict[str, Study]) -> Grid:
    metrics = "eer", "epochs", "updates", "passes", "update_seconds"
    rows = [
        [
            name,
            *(own.values(x)[0] for x in _TUNED),
            *(number(_figure(own.runs, metric), metric) for metric in metrics),
        ]
        for name, own in systems.items()
        if own.runs
    ]
    return Grid(["system", "slope", "rate", "EER (%)", *metrics[1:]], rows, 1, [])


def _draw(study: Study, validated: dict[str, Study]) -> None:
    if not validated:
        return
    size = 1 + 4.5 * len(validated), 6
    with drawing(study.folder / "figures.png", study.note(), 2, len(validated), size) as panels:
        columns: Any = np.reshape(panels, (2, -1)).T
        for (upper, lower), (patterns, own) in zip(columns, validated.items(), strict=True):
            for colour, rule in enumerate(_RULES):
                for slope, style in zip(own.values("model.slope"), ("-", "--", ":"), strict=False):
                    line = own.where({"model": rule, "model.slope": slope})
                    rates = sorted(line.values("model.learning_rate"), key=float)
                    for axes, metric, unit in ((upper, "eer", 1), (lower, "passes", 1e6)):
                        values = [_figure(line.where({_TUNED[1]: x}).runs, metric) for x in rates]
                        name = f"{rule}, slope {slope}"
                        axes.plot(
                            [*map(float, rates)],
                            np.divide(values, unit),
                            f"C{colour}o{style}",
                            label=name,
                        )
            upper.set(title=f"{patterns} patterns of each speaker", ylabel="Validation EER (%)")
            lower.set(xlabel="Learning rate, or its limit", ylabel="Million passes a speaker")
            for axes in (upper, lower):
                axes.set(xscale="log", ylim=(0, None))
                plain_log_axis(axes.xaxis)
        columns[0][0].legend(fontsize=8, loc="upper left")
