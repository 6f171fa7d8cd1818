"""Honest repeats, learning curves, breakdowns, and what goes into print."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import soundfile
from making import RATE, hiss, manifest, record, train

import sorilab as package
from sorilab.results.run_folder import find_runs

WORDS = "model=linear data=as_is corpus=manifest corpus.root={}"


@pytest.fixture(scope="module")
def corpus(voices, tmp_path_factory):
    """Clips with pauses of many lengths, so that the training clips decide what is cut."""
    folder, random, rows = tmp_path_factory.mktemp("paused"), np.random.default_rng(0), []
    for number, path in enumerate(sorted(voices.glob("*/[0-3]_[12].wav"))):
        word = np.pad(soundfile.read(path)[0], round(random.uniform(0, 0.6) * RATE))
        soundfile.write(folder / f"{number}.wav", word + hiss(len(word) / RATE, 3e-3, number), RATE)
        speaker = path.parent.name
        split = "test" if speaker > "s03" else "train"
        rows.append((f"{number}.wav", speaker, path.name[0], split, "fm"[int(speaker[1:]) % 2]))
    return manifest(folder / "m.csv", rows, "path,speaker,text,split,gender")


@pytest.fixture(scope="module")
def curve(corpus, tmp_path_factory):
    asked = "-m data.class_clips=1,4,null seed=0,1,2 data.snr=[-5,10] data.validate=false"
    return train(tmp_path_factory.mktemp("curve"), f"{WORDS.format(corpus)} {asked}")


def test_each_seed_draws_other_clips_and_every_point_has_the_same_test(curve):
    runs = find_runs([curve])
    assert len({tuple(run.record["trials"].values()) for run in runs}) == 1
    few = [x.path for x in runs if x.record["settings"]["data.class_clips"] == "1"]
    splits = [pd.read_csv(path / "split.csv").query("split == 'train'") for path in few]
    assert [len(split) for split in splits] == [4] * 3
    assert len({tuple(split["utterance"]) for split in splits}) == 3


def test_repeats_have_a_deviation_and_identical_runs_count_once(curve, sorilab):
    table = package.compare(curve, baseline="data.class_clips=null").query("condition == 'test'")
    assert table["seeds"].tolist() == [3, 3, 1] and table["p"].notna().sum() == 2
    apart = package.compare(curve, rows="seed").query("condition == 'test'")
    expected = apart.groupby("data.class_clips")["value"].std()
    assert table["sd"].tolist()[:2] == pytest.approx(expected.tolist()) and expected[1] > 0
    assert "identical count as one" in (text := sorilab("compare", curve).out) and " ± " in text


def test_settings_and_the_snr_come_as_numbers(curve):
    table = package.compare(curve)
    assert sorted(table["snr"].dropna().unique()) == [-5, 10]
    assert table["data.class_clips"].max() == 4
    results = package.load(find_runs([curve])[0].path).results
    assert results["snr"].min() == -5 and results["seed"].dtype.kind == "i"


def test_splits_are_averaged_only_when_asked(voices, tmp_path):
    asked = f"-m model=linear data=as_is corpus=folder corpus.root={voices}"
    sweep = train(tmp_path, f"{asked} model.whitening=0,0.6 data.seed=0,1")
    apart = package.compare(sweep)
    table = package.compare(sweep, over="data.seed", baseline="model.whitening=0")
    assert len(apart) == 4 and table["seeds"].tolist() == [2, 2] and table["p"].notna().sum() == 1
    means = apart.groupby("model.whitening")["value"].mean()
    assert table["value"].tolist() == pytest.approx(means.tolist())


@pytest.mark.parametrize("setting", ["class_clips=50", "train_speakers=9", "train_takes=3"])
def test_more_data_than_there_is_is_refused(corpus, tmp_path, sorilab, setting):
    asked = *WORDS.format(corpus).split(), f"data.{setting}", f"out={tmp_path}"
    assert sorilab("train", *asked).refused(f"data.{setting}, but")


@pytest.mark.draws
def test_each_condition_has_its_own_confusions(corpus, tmp_path, monkeypatch):
    totals = {}
    monkeypatch.setattr(
        "sorilab.results.figures.draw_confusions",
        lambda path, counts, note: totals.update({path.name: counts.total()}),
    )
    train(tmp_path, f"{WORDS.format(corpus)} data.snr=0")
    assert totals == {"confusion.png": 32, "confusion_2_snr0.png": 32}


@pytest.mark.parametrize("column", ["gender", "speaker"])
def test_errors_by_a_column_are_those_of_the_manifests_rows(curve, corpus, column):
    run = find_runs([curve])[0].path
    scores = pd.read_csv(run / "scores.csv").drop(columns="speaker").query("condition == 'snr10'")
    joined = scores.merge(pd.read_csv(corpus), on="path")
    right = 100 * (joined["reference"] == joined["hypothesis"])
    table = package.compare(run, rows=column).query("condition == 'snr10'").set_index(column)
    expected = right.groupby(joined[column]).mean().to_dict() | {"(all)": right.mean()}
    assert table["value"].to_dict() == pytest.approx(expected)
    assert ((table["ci_low"] <= table["value"]) & (table["ci_low"] < table["ci_high"])).all()


def test_a_verifiers_errors_break_down_too(verifier, sorilab):
    table = package.compare(verifier, rows="speaker")
    assert len(table) == record(verifier)["tested_speakers"] + 1 and table["ci_high"].notna().all()
    assert sorilab("compare", verifier, "--rows", "accent").refused("no setting or column 'accent'")


@pytest.mark.parametrize(
    ("file", "start", "more"),
    [
        ("a.pdf", b"%PDF", ["--x", "data.class_clips"]),
        ("a.svg", b"<?xml", ["--x", "snr", "--spread", "sd"]),
        ("a.png", b"\x89PNG", ["--rows", "gender"]),
    ],
)
def test_figures_are_drawn_in_each_format(curve, tmp_path, sorilab, file, start, more):
    assert sorilab("compare", curve, "--plot", tmp_path / file, *more).code == 0
    assert (tmp_path / file).read_bytes().startswith(start)


def test_a_curve_passes_through_the_tables_errors(curve, tmp_path, sorilab, monkeypatch):
    lines = {}
    monkeypatch.setattr(
        "sorilab.results.plots.legend_outside",
        lambda axes: lines.update({x.get_label(): x.get_xydata() for x in axes.lines}),
    )
    sorilab("compare", curve, "--plot", tmp_path / "a.png", "--x", "snr")
    table = package.compare(curve).query("`data.class_clips` == 4").sort_values("snr")
    np.testing.assert_allclose(lines["class_clips=4"][:, 1], 100 - table["value"])
    assert lines["class_clips=4"][:2, 0].tolist() == [-5, 10]


def test_mistakes_in_a_plot_are_named(curve, verifier, tmp_path, sorilab):
    assert sorilab("compare", curve, "--plot", tmp_path / "a.doc").refused(".pdf")
    assert sorilab("compare", curve, "--plot", tmp_path / "a.pdf", "--x", "model").refused(
        "numbers"
    )
    assert sorilab("compare", verifier, "--plot", tmp_path / "a.pdf", "--x", "snr").refused("noisy")
    assert sorilab("compare", verifier, "--plot", tmp_path / "det.svg").code == 0
    assert "False accepts" in (tmp_path / "det.svg").read_text()


def test_latex_marks_the_best_and_gives_no_advice(tmp_path, sorilab):
    sweep = train(tmp_path / "runs", "-m model=linear,hmm data=digits1 data.class_clips=2 seed=0,1")
    asked = "compare", sweep, "--format", "latex", "--digits", "1", "--bold", "--spread", "sd"
    text, best = sorilab(*asked).out, package.compare(sweep)["value"].max()
    assert text.count(r"\textbf") == 1 and rf"\textbf{{{best:.1f}}} $\pm$" in text
    assert "data.folds" in sorilab("compare", sweep).out and "data." not in text and "[" not in text
    if shutil.which("pdflatex"):
        opening = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        (tmp_path / "a.tex").write_text(opening + text + r"\end{document}")
        subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, check=True)
