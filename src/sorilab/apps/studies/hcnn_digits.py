"""Table 2 and figures 4-8 of Kim and Lee (1993), and what each change in `hcnn_tuned` brings."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats

from sorilab.apps.studies.study import Errors, Expected, Study, Verdicts, error_grid
from sorilab.data import Clip
from sorilab.data.clips import make_clips
from sorilab.models.trellis.model import TrellisModel
from sorilab.results.csv_files import read_csv
from sorilab.results.figures import draw_speaker_errors, drawing, label
from sorilab.results.run_folder import FOLDS, RunFolder
from sorilab.runs.preparation import split_corpus
from sorilab.runs.running import read_corpus
from sorilab.runs.system import System
from sorilab.stored.checkpoint import Checkpoint

_HISTOGRAM_COLUMNS = {0: "c1", 6: "c7", 13: "c14", 15: "Δc1"}
_WORDS_SHOWN, _CEPSTRA = 3, 14
_WEAK_CORRELATION, _SLIGHT_SKEW, _STEADY_FALL = 0.15, 0.5, -0.8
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


def draw_and_judge_features(run: RunFolder, folder: Path, note: str, verdicts: Verdicts) -> None:
    """Draw both figures for a run of `hcnn`, and add the verdicts on its features."""
    trained = run.path / FOLDS / "0" if "folds" in run.record else run.path
    system = System.restored(Checkpoint.load(trained))
    splits = split_corpus(system, read_corpus(system.config), rule=system.surroundings).splits
    clips_of = partial(make_clips, frontend=system.frontend, channel=system.config.audio.channel)
    frames = np.concatenate([clip.frames for clip in clips_of(splits.train)])
    correlation, variances = np.corrcoef(frames.T), frames.var(axis=0)
    with drawing(folder / "features.png", note, 1, 3, (12, 3.6)) as (left, middle, right):
        image = left.imshow(correlation, cmap="RdBu_r", vmin=-1, vmax=1)
        left.figure.colorbar(image, ax=left)
        left.set(title="Correlation (after Fig. 5)", xlabel="Feature", ylabel="Feature")
        for column, name in _HISTOGRAM_COLUMNS.items():
            if column < frames.shape[1]:
                middle.hist(
                    frames[:, column], 80, range=(-1, 1), density=True, histtype="step", label=name
                )
        middle.set(title="Distributions (after Fig. 6)", xlabel="Value", xticks=[-1, 0, 1])
        middle.legend()
        right.bar(range(len(variances)), 1 / variances)
        right.set(title="Weights, 1 / variance (after Fig. 7)", xlabel="Feature")
    tested = {example.text: example for example in next(iter(splits.test.values())).examples}
    _draw_segmentation(system, clips_of(list(tested.values())[:_WORDS_SHOWN]), folder, note)
    others = np.abs(correlation[~np.eye(len(correlation), dtype=bool)])
    skew = np.abs(scipy.stats.skew(frames[:, :_CEPSTRA]))
    fall = scipy.stats.spearmanr(range(len(skew)), variances[:_CEPSTRA]).statistic
    for claim, holds, evidence in (
        (
            "Fig. 5: the features' covariance is nearly diagonal",
            others.mean() < _WEAK_CORRELATION,
            f"mean absolute correlation {others.mean():.2f}, and at most {others.max():.2f}",
        ),
        (
            "Fig. 6: the cepstra are nearly Gaussian",
            np.median(skew) < _SLIGHT_SKEW,
            f"median absolute skewness {np.median(skew):.2f}, and at most {skew.max():.2f}",
        ),
        ("Fig. 7: their variances fall with order", fall < _STEADY_FALL, f"Spearman's {fall:.2f}"),
    ):
        word = "Holds" if holds else "Does not hold"
        verdicts.state(claim, word, f"{run.corpus_name}: {evidence}")


def _draw_segmentation(system: System, clips: list[Clip], folder: Path, note: str) -> None:
    model, frontend = system.model, system.frontend
    assert isinstance(model, TrellisModel)
    with drawing(folder / "segmentation.png", note, 1, _WORDS_SHOWN, (12, 3.2)) as panels:
        for axes, clip, path in zip(panels, clips, model.align(clips), strict=False):
            samples = frontend.prepared(clip.example.render(frontend.rate).mean(axis=0))
            emphasised = samples[1:] - frontend.preemphasis * samples[:-1] + 1e-9
            spectrum, *_, image = axes.specgram(
                emphasised, NFFT=128, Fs=frontend.rate, noverlap=112, cmap="gray_r"
            )
            image.set_clim(10 * np.log10(spectrum.max()) + np.array([-55, 0]))
            for number, frame in enumerate(np.flatnonzero(np.diff(path, prepend=-1)), start=1):
                seconds = ((frame - 0.5) * frontend.hop + frontend.width / 2) / frontend.rate
                axes.axvline(seconds, color="#D55E00", linewidth=1)
                axes.text(seconds, frontend.rate / 2, number, color="#D55E00", va="bottom")
            axes.set(
                xlabel=label(f"Seconds of '{clip.example.text}', with its states"), ylabel="Hz"
            )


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
        if not any(table.empty for table in tables):
            totals = [table.groupby("speaker")[["errors", "trials"]].sum() for table in tables]
            found[name] = [(100 * total["errors"] / total["trials"]).std() for total in totals]
    if found:
        narrower = np.less(*np.transpose(list(found.values())))
        evidence = "; ".join(f"{name}: {x:.1f} against {y:.1f}" for name, (x, y) in found.items())
        word = "In direction only" if narrower.all() else "Not shown"
        verdicts.state(claim, word, f"Deviation, untested. {evidence}")
