import shutil
import subprocess
import sys

import pytest
import yaml
from making import REPOSITORY, TINY, manifest, metric, record, train, voice_rows

from sorilab.apps.studies import encoders
from sorilab.apps.studies.study import Study, with_tables, write_report
from sorilab.commands.launching import Launch
from sorilab.results.csv_files import read_csv
from sorilab.results.run_folder import find_runs

SWEEP = ["train", "-m", *TINY, "data.strings=4", "trainer.max_epochs=4"]


def scores(folder):
    return {path.parent.name: path.read_text() for path in folder.glob("*/scores.csv")}


def test_a_failed_job_is_recorded_and_a_second_go_does_only_what_is_missing(sorilab, tmp_path):
    asked = [*SWEEP, "model=coil,gmm_ubm,mlp", "callbacks=pattern_lr", f"out={tmp_path}"]
    outcome = sorilab(*asked)
    runs = sorted(path.parent for path in tmp_path.glob("*/run.json"))
    assert outcome.code == 2 and [record(x)["status"] for x in runs] == [
        "finished",
        "failed",
        "finished",
    ]
    assert "cannot use callbacks=pattern_lr" in record(runs[1])["cause"]
    assert "Left out" in outcome.out and "eer (%)" in outcome.out
    assert not any("=" in run.name for run in runs)
    kept = (runs[0] / "model.ckpt").stat().st_mtime_ns
    shutil.rmtree(runs[2])
    assert sorilab(*asked).err.count("already finished") == 1
    assert (runs[0] / "model.ckpt").stat().st_mtime_ns == kept and record(runs[2])[
        "status"
    ] == "finished"


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_parallel_launchers_give_the_serial_scores(sorilab, tmp_path, launcher):
    sorilab(*SWEEP, "seed=0,1", f"out={tmp_path}/serial")
    command = [
        sys.executable,
        REPOSITORY / "train.py",
        *SWEEP[1:],
        "seed=0,1",
        f"hydra/launcher={launcher}",
    ]
    printed = subprocess.run(
        [*command, "out=parallel"], cwd=tmp_path, check=True, stdout=subprocess.PIPE
    ).stdout
    assert b"Means of 2 seeds" in printed
    assert scores(tmp_path / "parallel") == scores(tmp_path / "serial") != {}


def test_a_search_gets_validation_errors_and_never_scores_the_test_split(
    sorilab, tmp_path, monkeypatch, verifier
):
    returned, run = [], Launch._run
    monkeypatch.setattr(Launch, "_run", lambda *x: returned.append(run(*x)) or returned[-1])
    sorilab(
        "train",
        "-m",
        *TINY,
        "model=coil_tuned",
        "data.strings=8",
        "split=val",
        "logger=tensorboard",
        f"out={tmp_path}",
    )
    (table,) = tmp_path.glob("*/scores.csv")
    assert returned == [record(verifier)["validation_error"]]
    assert set(read_csv(table)["utterance"]).isdisjoint(
        read_csv(verifier / "scores.csv")["utterance"]
    )
    assert list(tmp_path.glob("*/tensorboard/events*"))


def test_a_sweep_on_a_changed_corpus_fails(sorilab, tmp_path, voices):
    asked = [
        "train",
        "-m",
        "model=gmm_ubm",
        "data=as_is",
        "corpus=manifest",
        f"out={tmp_path}/runs",
    ]
    for first, code in ((0, 0), (1, 2)):
        table = manifest(tmp_path / "m.csv", voice_rows(voices)[first:])
        assert sorilab(*asked, f"corpus.root={table}").code == code


STUDIES = {
    "coil_enrolment": "data.strings=4 seed=0 model.slope=1 model.learning_rate=1",
    "feature_study": "frontend=lpcc data=digits1",
    "hcnn_digits": "data.folds=2 data.train_speakers=3",
    "fast_speech": "data.strings=3 data.length=4 data.repetitions=1",
    "far_field": "data.train_utterances=12 data.rooms=1 data.length=4 data.test_repetitions=3 "
    "data.enrol_repetitions=2 data.folds=2 trainer.precision=32",
}


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_each_study_runs_through_to_its_tables_and_figures(sorilab, tmp_path, study):
    asked = ["train", f"experiment={study}", *TINY, "trainer.max_epochs=1", *STUDIES[study].split()]
    outcome = sorilab(*asked, f"out={tmp_path}/runs", f"report={tmp_path}/report")
    assert outcome.code == 0, outcome.err
    tables = (tmp_path / "report/tables.md").read_text()
    assert "synthetic" in tables and " against " in tables and list(tmp_path.glob("report/*.png"))
    assert read_csv(tmp_path / "report/results.csv")["audio"].str.contains("synthetic").all()


@pytest.mark.slow
def test_the_study_of_encoders_reports_on_its_runs(sorilab, tmp_path):
    """Its own sweeps name layers that whisper-tiny lacks."""
    asked = ["train", "-m", *TINY, "model=linear", "data=digits1", f"out={tmp_path}"]
    assert sorilab(*asked, "frontend=mfcc,whisper", "data.class_clips=5,null").code == 0
    assert (
        sorilab(*asked, "frontend=whisper", "data.class_clips=5", "frontend.layers=[1]").code == 0
    )
    encoders.report(study := Study(find_runs([tmp_path]), tmp_path))
    assert " against " in study.tables["verdicts on words"].rows[0][-1]
    assert [row[0] for row in study.tables["layers"].rows] == ["whisper, layer 1"]
    assert (tmp_path / "cost.png").exists()


@pytest.mark.slow
def test_the_leaderboard_fills_a_page_with_ours_and_the_peers(sorilab, tmp_path):
    (page := tmp_path / "page.md").write_text("<!-- table: leaderboard -->\n<!-- end -->")
    models = "model=hmm,peer/hmmlearn,peer/sklearn_ubm"
    asked = ["train", "experiment=leaderboard", "corpus=synthetic", *TINY, models, "corpus.takes=3"]
    assert sorilab(*asked, f"out={tmp_path}/runs", f"report={page}").code == 0
    results = read_csv(tmp_path / "page.csv").set_index(["model", "metric"])["value"].to_dict()
    rows = {x.split(" | ")[0][2:]: x for x in page.read_text().splitlines() if x.startswith("| ")}
    for model in ("hmm", "peer/hmmlearn", "peer/sklearn_ubm"):
        row = rows[model.replace("_", "\\_")] if model not in rows else rows[model]
        assert all(f"{results[model, metric]:.2f}" in row for metric in ("wer", "eer"))
    assert results["peer/hmmlearn", "wer"] < 25 and results["peer/sklearn_ubm", "eer"] < 25


def test_the_leaderboard_gives_labels_their_mean_error(voices, tmp_path):
    rows = [(path, who, "ab"[text == "0"]) for path, who, text, _ in voice_rows(voices)]
    listed = manifest(tmp_path / "labels.csv", rows, "path,speaker,label")
    asked = "task=classification model=linear frontend.order=2 data=as_is corpus=manifest"
    run = train(tmp_path / "run", f"{asked} corpus.root={listed}")
    table = write_report("sorilab.apps.studies.leaderboard.report", find_runs([run]), tmp_path)
    assert metric(run, "uar") != metric(run, "accuracy")
    assert "100 − UAR" in table and f"{100 - metric(run, 'uar'):.2f}*" in table


def test_a_readme_keeps_its_words_when_its_tables_are_rebuilt():
    from sorilab.results.layout import Grid

    text = (
        "Before\n<!-- table: a -->\nold\n<!-- end -->\nAfter\n<!-- table: b -->\nkept\n<!-- end -->"
    )
    fresh = with_tables(text, {"a": Grid(["x"], [["1"]], 1, [])})
    assert fresh == text.replace("old", "| x |\n| --- |\n| 1 |")


SEARCH = ["train", "-m", *TINY, "model=gmm_ubm", "data=digits1", "hydra/sweeper=optuna"]


def test_a_search_goes_on_past_a_failed_job(sorilab, tmp_path):
    asked = ["model.mixtures=choice(0,1,8)", "hydra.sweeper.n_trials=8", "hydra.sweeper.n_jobs=1"]
    outcome = sorilab(*SEARCH, *asked, "hydra.sweeper.sampler.seed=0", f"out={tmp_path}")
    runs = [record(path.parent) for path in tmp_path.glob("*/run.json")]
    errors = [run["validation_error"] for run in runs if run["status"] == "finished"]
    best = yaml.safe_load((tmp_path / "optimization_results.yaml").read_text())
    assert outcome.code == 2 and (len(runs), len(errors)) == (3, 2)
    assert best["best_value"] == min(errors)
    assert f"model.mixtures={best['best_params']['model.mixtures']}" in outcome.out


@pytest.mark.parametrize("more", ["data.validate=false", "hydra.sweeper.direction=maximize"])
def test_a_search_with_nothing_to_minimise_is_refused(sorilab, tmp_path, more):
    outcome = sorilab(*SEARCH, "model.mixtures=1,2", more, f"out={tmp_path}")
    assert outcome.refused("minimises the validation error")
