"""Table 2 and figures 4-8 of Kim and Lee (1993), and what each change in `hcnn_tuned` brings."""

from typing import Any

import numpy as np
import pandas as pd

from sorilab.results.csv_files import read_csv
from sorilab.results.figures import draw_speaker_errors
from sorilab.results.layout import Grid, number, p_text
from sorilab.results.uncertainty import Estimate, holm, measure, paired_difference, trials_of
from sorilab.studies.study import Study

_PAPER: dict[str, dict[str, Any]] = {
    "vq_hmm": {"model": "vq_hmm"},
    "hcnn, Euclidean": {"model": "hcnn", "model.distance": "euclidean"},
    "hcnn, weighted": {"model": "hcnn", "model.distance": "weighted"},
}
_PLAIN_TUNED: dict[str, Any] = {"model": "hcnn_tuned", "model.discriminative_epochs": 0}
_BEST = {"hcnn_tuned": {"model": "hcnn_tuned", "model.discriminative_epochs": 3}}
# Each step keeps the ones before it.
_STEPS = {
    "hcnn, weighted": _PAPER["hcnn, weighted"],
    "+ untrimmed PLP input, a silence net, a lower rate": _PLAIN_TUNED | {"model.horizon": 1},
    "+ predicting 10 frames ahead": _PLAIN_TUNED
    | {"model.horizon": 10, "model.distance": "weighted"},
    "+ variances per state": _PLAIN_TUNED | {"model.distance": "per_state", "model.states": 8},
    "+ states by word length": _PLAIN_TUNED | {"model.states": None},
    "+ discriminative epochs": _BEST["hcnn_tuned"],
}


def report(study: Study) -> None:
    folds = study.where({"corpus": "fsdd"})
    if folds.runs:
        study.tables["fsdd"] = _pooled(folds)
    for corpus in set(study.values("corpus")) - {"fsdd"}:
        own = study.where({"corpus": corpus})
        small, full = own.where({"data.train_takes": 3}), own.where({"data.train_takes": None})
        splits = small.named(_PAPER).named({"I": {"data.seed": 0}, "II": {"data.seed": 1}}, "set")
        splits.table(f"{corpus}, six speakers", ["set", "system"], baseline={"system": "vq_hmm"})
        systems = full.named(_PAPER | _BEST | {"hmm": {"model": "hmm"}})
        metrics = ["accuracy", "train_seconds"]
        systems.table(f"{corpus}, all speakers", ["system"], metrics=metrics)
        systems.table(
            f"{corpus}, against weighted", ["system"], baseline={"system": "hcnn, weighted"}
        )
        full.named(_STEPS).table(f"{corpus}, ablation", ["system"], metrics=metrics)
        errors = {
            name: pd.concat(read_csv(run.path / "speakers.csv") for run in runs)
            for name, settings in _PAPER.items()
            if (runs := small.where(settings).runs)
        }
        draw_speaker_errors(study.folder / "speakers.png", errors, own.note())
        study.tables[f"{corpus}, spread"] = _spread(errors)
        for run in full.where(_PAPER["hcnn, weighted"]).runs[:1]:
            # It loads the model, and so torch.
            from sorilab.studies.hcnn_figures import draw_features_and_segmentation

            study.tables[f"{corpus}, correlation"] = draw_features_and_segmentation(
                run, study.folder, own.note()
            )


def _spread(errors: dict[str, pd.DataFrame]) -> Grid:
    rows = []
    for name, table in errors.items():
        totals = table.groupby("speaker")[["errors", "trials"]].sum()
        rates = 100 * totals["errors"] / totals["trials"]
        rows.append([name, *(f"{each:.1f}" for each in (rates.min(), rates.max(), rates.std()))])
    return Grid(
        ["system", "best speaker", "worst speaker", "deviation"], rows, 1, ["Errors in percent."]
    )


def _pooled(folds: Study) -> Grid:
    """Each speaker is tested by the model that left them out, and the answers are pooled."""
    rows = []
    for takes in folds.values("data.train_takes"):
        pooled = {}
        for name, settings in (_PAPER | _BEST).items():
            if runs := folds.where(settings | {"data.train_takes": takes}).runs:
                pooled[name] = trials_of(
                    "recognition", pd.concat(run.scores("test") for run in runs)
                )
        estimates = {name: Estimate([trials], "accuracy") for name, trials in pooled.items()}
        first, *others = estimates.values()
        p_values = holm(np.array([np.nan, *(paired_difference(x, first).p for x in others)]))
        for (name, trials), p in zip(pooled.items(), p_values, strict=True):
            value, low, high = (number(x, "accuracy") for x in measure(trials).iloc[0, 1:4])
            rows.append([takes.replace("null", "all"), name, f"{value} [{low}, {high}]", p_text(p)])
    notes = ["Brackets: 95 % intervals by bootstrap over speakers. p is paired and Holm-corrected."]
    return Grid(["takes", "system", "accuracy (%)", "p against vq_hmm"], rows, 2, notes)
