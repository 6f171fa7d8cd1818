import shutil

import numpy as np
import pandas as pd
import pytest
from making import QUICK_DATA, TINY, manifest, metric, record, train, voice_rows

import sorilab as package
from sorilab.corpora import read_synthetic
from sorilab.data import DigitStrings, Goal
from sorilab.data.splits import examples_of, sources_of
from sorilab.results.csv_files import read_csv
from sorilab.results.detection import equal_error_rate

pytestmark = pytest.mark.draws

QUICK = "model=gmm_ubm model.mixtures=4 model.epochs=6 data=digits1"


def folds_of(run):
    return sorted(run.glob("folds/*"))


@pytest.fixture(scope="module")
def words(tmp_path_factory):
    return train(tmp_path_factory.mktemp("words"), "model=hmm data=digits1 data.folds=3")


def test_each_clip_is_tested_once_by_a_model_that_never_heard_its_speaker(words):
    scores = read_csv(words / "scores.csv")
    assert len(scores) == scores["utterance"].nunique() == 320
    assert metric(words, "accuracy") == 100 * (scores["reference"] == scores["hypothesis"]).mean()
    for fold in folds_of(words):
        tested = (split := read_csv(fold / "split.csv"))["split"] == "test"
        assert set(split["speaker"][tested]).isdisjoint(split["speaker"][~tested])
    seconds = sum(metric(fold, "train_seconds") for fold in folds_of(words))
    assert metric(words, "train_seconds") == pytest.approx(seconds)


def test_pooled_runs_are_compared_and_paired_as_one_each(words, tmp_path):
    other = train(tmp_path, "model=hmm data=digits1 data.folds=3 model.states=1")
    table = package.compare(words, other, baseline="model.states=1")
    assert len(table) == 2 and table["difference"].max() > 0 and table["p"].notna().sum() == 1
    assert table["ci_low"].notna().all() and "pool the trials" in " ".join(table.attrs["notes"])


def test_a_pooled_run_evaluates_fold_by_fold_but_is_no_one_model(words, tmp_path, sorilab):
    assert sorilab("evaluate", f"run={words}", "data.snr=0", f"out={tmp_path}/a").code == 0
    assert (
        metric(tmp_path / "a", "wer", "snr0")
        > metric(tmp_path / "a", "wer")
        == metric(words, "wer")
    )
    assert sorilab("evaluate", f"run={words}", "data.folds=2", f"out={tmp_path}/b").refused(
        "trained"
    )
    assert sorilab("recognize", words, "a.wav").refused("no one model")


@pytest.mark.slow
def test_folds_in_parallel_give_the_serial_scores_and_resume(tmp_path, monkeypatch, sorilab):
    runs = []
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        runs.append(train(tmp_path / threads, f"{QUICK} data.folds=2"))
    scores = pd.read_csv(runs[0] / "scores.csv")
    assert scores.equals(pd.read_csv(runs[1] / "scores.csv")) and scores["speaker"].nunique() == 8
    pooled = equal_error_rate(scores["score"].to_numpy(), scores["target"].to_numpy() == 1)
    assert metric(runs[0], "eer") == pytest.approx(pooled)
    kept, lost = folds_of(runs[0])
    made = (kept / "model.ckpt").stat().st_mtime_ns
    shutil.rmtree(lost)
    (runs[0] / "run.json").write_text('{"format_version": 1, "status": "interrupted"}')
    assert scores.equals(pd.read_csv(train(runs[0], f"{QUICK} data.folds=2") / "scores.csv"))
    assert (kept / "model.ckpt").stat().st_mtime_ns == made


@pytest.mark.slow
@pytest.mark.parametrize("task", ["recognition", "verification", "identification"])
def test_with_split_val_the_test_rows_play_no_part(tmp_path, voices, task):
    def split(speaker, take):
        if task == "recognition":
            return "test" if speaker > 5 else "train"
        return "train" if speaker < 4 else "test" if take == 4 else "enrol"

    rows, scores = voice_rows(voices, split), []
    others = [
        (str(x[0]).replace(f"/{x[2]}_", f"/{int(x[2]) + 5}_"), *x[1:]) if x[3] == "test" else x
        for x in rows
    ]
    for name, own in (("a", rows), ("b", others)):
        table = manifest(tmp_path / f"{name}.csv", own)
        asked = f"{QUICK} corpus=manifest corpus.root={table} task={task} data.folds=2 split=val"
        scores.append((train(tmp_path / name, asked) / "scores.csv").read_text())
    assert scores[0] == scores[1]
    error = (
        metric(tmp_path / "a", "eer")
        if task == "verification"
        else 100 - metric(tmp_path / "a", "accuracy")
    )
    assert record(tmp_path / "a")["validation_error"] == pytest.approx(error)


@pytest.mark.slow
def test_a_speaking_corpus_spares_its_test_strings_too():
    def sounds(**settings):
        data = DigitStrings(strings=3, **settings)
        data.bind(read_synthetic(8, 4), Goal("speaker", True))
        data.spares_test = bool(settings)
        data.setup()
        used = data.splits.examples() if settings else examples_of(data.splits.test)
        return {each.audio.digest for each in sources_of(used)}

    assert sounds().isdisjoint(sounds(folds=2, fold=0) | sounds(folds=2, fold=1))


def test_a_corpus_that_enrols_on_other_words_is_divided_by_words(tmp_path, voices):
    rows = [
        (*row[:3], "train" if row[1] < "s05" else "enrol" if row[2] == "0" else "test")
        for row in voice_rows(voices)
    ]
    corpus = f"corpus=manifest corpus.root={manifest(tmp_path / 'm.csv', rows)}"
    split = read_csv(train(tmp_path / "a", f"{QUICK} {corpus} data.folds=2") / "split.csv")
    texts = split.groupby("split")["text"].agg(set)
    assert (texts["enrol"], texts["test"]) == ({"0"}, {"1", "2"})


def test_identification_tests_each_take_once_among_all_speakers(tmp_path):
    run = train(tmp_path, f"{QUICK} task=identification data.folds=3")
    assert (
        sorted(np.unique(read_csv(run / "scores.csv")["utterance"], return_counts=True)[1])
        == [1] * 320
    )
    assert all(len(package.load(fold).speakers()) == 8 for fold in folds_of(run))


@pytest.mark.slow
@pytest.mark.parametrize("data", ["digits4", "fast_speech", "nearfar4"])
def test_every_data_module_takes_folds(tmp_path, data):
    run = train(tmp_path, f"{QUICK} data={data} {QUICK_DATA[data]} data.folds=2")
    assert read_csv(run / "scores.csv")["speaker"].nunique() >= 5


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("data.folds=5", "needs 10 speakers"),
        ("data.folds=1", "greater than or equal to 2"),
        ("data.fold=0", "needs data.folds"),
        ("data.folds=2 data.fold=2", "counts from 0"),
        ("data.folds=2 task=recognition data.leave_out=0", "cannot go with"),
    ],
)
def test_impossible_folds_are_refused(sorilab, tmp_path, asked, message):
    assert sorilab("train", *TINY, *f"{QUICK} {asked} out={tmp_path}/a".split()).refused(message)
    assert not (tmp_path / "a").exists()
