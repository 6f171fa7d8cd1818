"""Table 2 and figures 4-8 of Kim and Lee (1993), and what each change in `hcnn_tuned` brings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sorilab.results.csv_files import read_csv
from sorilab.results.figures import draw_speaker_errors
from sorilab.studies.study import Study
from sorilab.studies.verdicts import Errors, Expected, Verdicts, error_grid

_EUCLIDEAN, _WEIGHTED = {"model.distance": "euclidean"}, {"model.distance": "weighted"}
_LITERAL: dict[str, Any] = {"model": "hcnn_literal"}
_RATE = "model.learning_rate"
_SYSTEMS: dict[str, dict[str, Any]] = {
    "plain VQ": {"model": "vq_hmm", "model.input_scale": "range"},
    "literal, Euclidean": _LITERAL | _EUCLIDEAN | {_RATE: 0.18},
    "literal, weighted": _LITERAL | _WEIGHTED | {_RATE: 0.009},
    "rate chosen, Euclidean": _LITERAL | _EUCLIDEAN | {_RATE: 0.02},
    "rate chosen, weighted": _LITERAL | _WEIGHTED | {_RATE: 0.0003},
    "standardised VQ": {"model": "vq_hmm", "model.input_scale": "band"},
    "hcnn, Euclidean": {"model": "hcnn"} | _EUCLIDEAN,
    "hcnn, weighted": {"model": "hcnn"} | _WEIGHTED,
    "hcnn_tuned": {"model": "hcnn_tuned", "model.discriminative_epochs": 3},
    "hmm": {"model": "hmm"},
}
_PLAIN_TUNED: dict[str, Any] = {"model": "hcnn_tuned", "model.discriminative_epochs": 0}
# Each step keeps the ones before it.
_STEPS = {
    "hcnn, weighted": _SYSTEMS["hcnn, weighted"],
    "+ untrimmed PLP input, a silence net, a lower rate": _PLAIN_TUNED | {"model.horizon": 1},
    "+ predicting 10 frames ahead": _PLAIN_TUNED | _WEIGHTED | {"model.horizon": 10},
    "+ variances per state": _PLAIN_TUNED | {"model.distance": "per_state", "model.states": 8},
    "+ states by word length": _PLAIN_TUNED | {"model.states": None},
    "+ discriminative epochs": _SYSTEMS["hcnn_tuned"],
}
_Claim = tuple[str, Expected, str, str]
_PAPER: list[_Claim] = [
    ("The Euclidean HCNN beats the discrete HMM", "fewer", "literal, Euclidean", "plain VQ"),
    ("The weighted HCNN beats the discrete HMM", "fewer", "literal, weighted", "plain VQ"),
    (
        "The weighted distance beats the Euclidean",
        "fewer",
        "literal, weighted",
        "literal, Euclidean",
    ),
]
_OURS: list[_Claim] = [
    (
        "With the rates chosen anew, the Euclidean HCNN beats plain VQ",
        "fewer",
        "rate chosen, Euclidean",
        "plain VQ",
    ),
    ("So does the weighted", "fewer", "rate chosen, weighted", "plain VQ"),
    ("And weighted beats Euclidean", "fewer", "rate chosen, weighted", "rate chosen, Euclidean"),
    ("Rescaled, the weighted HCNN beats plain VQ", "fewer", "hcnn, weighted", "plain VQ"),
    ("Rescaled, weighted beats Euclidean", "fewer", "hcnn, weighted", "hcnn, Euclidean"),
    ("The same weights help the discrete HMM", "fewer", "standardised VQ", "plain VQ"),
    (
        "The weighted HCNN, its rate chosen, beats that HMM",
        "fewer",
        "rate chosen, weighted",
        "standardised VQ",
    ),
    ("hcnn_tuned beats that HMM", "fewer", "hcnn_tuned", "standardised VQ"),
]


def report(study: Study) -> None:
    small, full = (
        study.where({"split": "test", "data.train_takes": x}).by_corpus() for x in (3, None)
    )
    if (validated := study.where({"split": "val"} | _LITERAL)).runs:
        rates = sorted(validated.values(_RATE), key=float)
        by_rate = {
            x: {y: Errors(validated.where({"model.distance": x, _RATE: y})) for y in rates}
            for x in validated.values("model.distance")
        }
        study.tables["rates"] = error_grid("validation errors (%)", by_rate)
    paper, ours = Verdicts(), Verdicts()
    for verdicts, claims in ((paper, _PAPER), (ours, _OURS)):
        for claim, expected, system, baseline in claims:
            pairs = {
                name: (Errors(own.where(_SYSTEMS[system])), Errors(own.where(_SYSTEMS[baseline])))
                for name, own in small.items()
            }
            verdicts.compare(claim, expected, pairs)
    narrows = "weighting narrows the spread between speakers"
    _spread(paper, f"Fig. 8: {narrows}", small, "literal")
    _spread(ours, f"With the rates chosen, {narrows}", small, "rate chosen")

    for title, systems, corpora in (
        ("few speakers", _SYSTEMS, small),
        ("all speakers", _SYSTEMS, full),
        ("ablation", _STEPS, full),
    ):
        rows = {
            name: {corpus: Errors(own.where(settings)) for corpus, own in corpora.items()}
            for name, settings in systems.items()
        }
        study.tables[title] = error_grid("errors (%)", rows)
    for own in list(small.values())[:1]:
        errors = {x: _by_speaker(own.where(_SYSTEMS[x])) for x in list(_SYSTEMS)[:5]}
        errors = {name: table for name, table in errors.items() if not table.empty}
        draw_speaker_errors(study.folder / "speakers.png", errors, own.note())
    for own in list(full.values())[:1]:
        for run in own.where(_SYSTEMS["hcnn, weighted"]).runs[:1]:
            # It loads the model, and so torch.
            from sorilab.studies.hcnn_figures import draw_and_judge_features

            draw_and_judge_features(run, study.folder, own.note(), paper)
    study.tables["verdicts"] = paper.grid("Errors in percent.", study.note())
    study.tables["our changes"] = ours.grid()


def _by_speaker(study: Study) -> pd.DataFrame:
    tables = [read_csv(run.path / "speakers.csv") for run in study.runs]
    return pd.concat(tables) if tables else pd.DataFrame()


def _spread(verdicts: Verdicts, claim: str, corpora: Mapping[str, Study], model: str) -> None:
    """By the standard deviation of the speakers' error rates, which is not tested."""
    found = {}
    for name, own in corpora.items():
        tables = [
            _by_speaker(own.where(_SYSTEMS[f"{model}, {x}"])) for x in ("weighted", "Euclidean")
        ]
        if not any(each.empty for each in tables):
            totals = [each.groupby("speaker")[["errors", "trials"]].sum() for each in tables]
            found[name] = [(100 * x["errors"] / x["trials"]).std() for x in totals]
    if found:
        narrower = np.less(*np.transpose(list(found.values())))
        evidence = "; ".join(f"{name}: {x:.1f} against {y:.1f}" for name, (x, y) in found.items())
        word = "In direction only" if narrower.all() else "Not shown"
        verdicts.state(claim, word, f"Deviation, untested. {evidence}")
