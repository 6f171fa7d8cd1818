"""`task=classification`: its corpora, its splits, its models, and the commands that use them."""

import json
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from making import QUICK_NET, QUICK_TCRESNET, RATE, hiss, manifest, metric, record, train
from sklearn.linear_model import Ridge

import sorilab as package
from sorilab.apps.selection.shortlist import Candidate
from sorilab.corpora import Utterance
from sorilab.corpora.labelling import confounds
from sorilab.data import Goal
from sorilab.data.label_pools import LabelDivision
from sorilab.models.regression import ridge_weights
from sorilab.runtime.audio.examples import AudioFacts

KINDS = {"0": "low", "3": "Mid", "8": "high one"}
ASKED = "task=classification task.label=kind data=as_is corpus=manifest corpus.root={}"


@pytest.fixture(scope="module")
def labelled(voices, tmp_path_factory):
    """It has no text. `team` follows from the speaker."""
    rows = [
        (voices / f"s0{x}/{digit}_{take}.wav", f"s0{x}", kind, "AB"[x % 2])
        for x in range(8)
        for digit, kind in KINDS.items()
        for take in range(1, 5 if digit != "8" else 3)
    ]
    return manifest(tmp_path_factory.mktemp("labelled") / "m.csv", rows, "path,speaker,Kind,team")


@pytest.fixture(scope="module")
def classifier(labelled, tmp_path_factory):
    return train(
        tmp_path_factory.mktemp("classifier"), f"{ASKED.format(labelled)} model=pretrained"
    )


@pytest.fixture(scope="module")
def sounds(tmp_path_factory):
    """Bursts of three kinds within long pauses, as `<label>/<n>.wav`."""
    folder, random = tmp_path_factory.mktemp("sounds"), np.random.default_rng(0)
    for number in range(10):
        time = np.arange(RATE // 3) / RATE
        kinds = {
            "noise": hiss(1 / 3, 0.1, number),
            "beep": 0.2 * np.sin(2 * np.pi * random.uniform(2000, 2400) * time),
            "ticks": 0.4 * (np.arange(len(time)) % random.integers(700, 900) == 0),
        }
        for name, sound in kinds.items():
            (folder / name).mkdir(exist_ok=True)
            padded = np.pad(sound, RATE) + hiss(2 + 1 / 3, 1e-3, 100 + number)
            soundfile.write(folder / name / f"{number}.wav", padded, RATE)
    return folder


def test_a_run_has_each_labels_scores_and_is_tested_on_other_speakers(classifier, labelled):
    scores, split = (pd.read_csv(classifier / x) for x in ("scores.csv", "split.csv"))
    columns = [f"score_{kind}" for kind in KINDS.values()]
    assert ("score_" + scores["hypothesis"] == scores[columns].idxmax(axis=1)).all()
    assert split.groupby("speaker")["split"].nunique().max() == 1
    assert {*split["split"]} == {"train", "val", "test"}
    joined = scores.merge(pd.read_csv(labelled), on="path", validate="1:1")
    assert len(joined) == len(scores) and (joined["Kind"] == joined["reference"]).all()
    assert record(classifier)["main_metrics"] == ["uar"] and metric(classifier, "uar") > 80
    assert metric(classifier, "majority_uar") == pytest.approx(100 / 3)
    assert metric(classifier, "majority_accuracy") == 40


def test_it_answers_and_exports_and_speaks_of_labels(classifier, voices, sorilab, tmp_path):
    clip = voices / "s00/8_1.wav"
    assert sorilab("export", classifier, tmp_path / "m.onnx").code == 0
    for model in (classifier, tmp_path / "m.onnx"):
        assert json.loads(sorilab("recognize", model, clip, "--json").out)["label"] == "high one"
        assert package.load(model).summary().kind == "labels"
        assert sorilab("enroll", model, "new", clip).refused("only by training")
    page = sorilab("compare", classifier, "--format", "html").out
    assert "embeddings" in page and "word" not in page.partition("<body")[2].partition("<img")[0]


def test_evaluating_gives_the_same_and_never_scores_what_was_learnt(classifier, sorilab, tmp_path):
    assert sorilab("evaluate", f"run={classifier}", f"out={tmp_path}/a").code == 0
    assert record(tmp_path / "a")["trials"] == record(classifier)["trials"]
    assert metric(tmp_path / "a", "uar") == metric(classifier, "uar")
    refused = sorilab("evaluate", f"run={classifier}", "split=val", f"out={tmp_path}/b")
    assert refused.refused("validation clips too")


def test_validation_is_scored_by_labels_that_were_learnt_without_it(classifier, labelled, tmp_path):
    held_out = train(tmp_path, f"{ASKED.format(labelled)} model=pretrained split=val")
    theirs, ours = pd.read_csv(held_out / "scores.csv"), pd.read_csv(classifier / "validation.csv")
    np.testing.assert_allclose(ours["score"], theirs["score"], atol=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        *("model=linear", "model=gmm_ubm model.mixtures=8", "model=hmm", "model=vq_hmm"),
        *("model=coil_tuned", "model=hcnn model.epochs=3", QUICK_TCRESNET),
        f"model=rwcnn {QUICK_NET} model.epochs=1",
        pytest.param("model=fusion", marks=pytest.mark.slow),
    ],
)
def test_every_family_classifies_sounds_whole(model, sounds, tmp_path):
    asked = f"corpus=folder corpus.root={sounds} corpus.pattern={{label}}/* data=as_is"
    run = train(tmp_path, f"task=classification {model} {asked}")
    assert (
        record(run)["audio"] == {"test": []} and record(run)["settings"]["frontend.trim"] == "false"
    )
    assert {*pd.read_csv(run / "scores.csv")["reference"]} == {"noise", "beep", "ticks"}
    answer = package.load(run).answer(sounds / "beep/0.wav", false_reject=0)
    assert not answer.reason
    if any(name in model for name in ("linear", "gmm_ubm", "fusion")):
        assert metric(run, "uar") == 100 and answer.best == "beep"


def test_an_edited_label_is_not_taken_for_the_finished_run(labelled, tmp_path, sorilab):
    (copy := tmp_path / "m.csv").write_text(labelled.read_text())
    asked = "train", *ASKED.format(copy).split(), "model=linear", f"out={tmp_path}/run"
    assert sorilab(*asked).code == 0
    copy.write_text(copy.read_text().replace(",low,", ",Mid,", 1))
    assert sorilab(*asked).refused("other columns changed")


def test_what_cannot_work_is_refused_before_training(labelled, tmp_path, sorilab):
    def tried(text, *more):
        (path := tmp_path / "m.csv").write_text(text)
        return sorilab(
            "train", *ASKED.format(path).split(), "model=linear", *more, f"out={tmp_path}/r"
        )

    text = labelled.read_text()
    assert tried(text, "task.label=mood").refused("no column 'mood'", "kind, team")
    assert tried(text.replace(",low,", ",,", 1)).refused("m.csv line 2", "no kind")
    assert tried(text.replace("s03,low", "s03,rare")).refused("rare", "two speakers")
    assert tried(text.replace("s03,low", "s03,rare"), "data.folds=4").refused("never trained")
    assert tried(text, "data.folds=9").refused("9 speakers")
    assert not list(tmp_path.rglob("model.ckpt"))
    warned = tried(text, "task.label=team")
    assert "follows from the speaker" in warned.err and " auc " in warned.out


def test_a_label_column_alone_is_not_taken_for_the_speaker(sounds, tmp_path):
    rows = [(path, path.parent.name) for path in sorted(sounds.glob("*/*.wav"))]
    listed = manifest(tmp_path / "m.csv", rows, "path,label")
    asked = f"task=classification model=linear data=as_is corpus=manifest corpus.root={listed}"
    assert metric(train(tmp_path / "run", asked), "recall_noise") == 100


def made_up(speaker, label, number, **more):
    name = f"{speaker}/{label}/{number}"
    facts = {"attributes": {"x": label}, "audio": AudioFacts(name)}
    return Utterance(Path(name), speaker, "", name=name, **facts, **more)


@pytest.mark.parametrize("seed", range(5))
def test_folds_keep_speakers_apart_and_share_out_rare_labels(seed):
    random = np.random.default_rng(seed)
    labels = ["ill"] * 5 + ["well"] * 15
    corpus = [
        made_up(f"s{x}", label, n)
        for x, label in enumerate(labels)
        for n in range(random.integers(3, 9))
    ]
    division, tested = LabelDivision(Goal("label", column="x"), seed, True, 0.3, None, True), []
    for fold in range(5):
        pools = division.pools(division.fold(corpus, 5, fold), {})
        parts = [{x.speaker for x in pool} for pool in (pools.train, pools.val, pools.test)]
        assert sum(map(len, parts)) == len(set.union(*parts)) == 20
        assert len({x.speaker for x in pools.test if x.attributes["x"] == "ill"}) == 1
        assert {x.attributes["x"] for x in pools.val} == {"ill", "well"}
        tested += [x.name for x in pools.test]
    assert Counter(tested) == Counter(x.name for x in corpus)


def test_a_label_that_follows_the_session_is_warned_of():
    corpus = [made_up(s, x, n, session=x) for s in "ab" for x in ("sober", "drunk") for n in (1, 2)]
    assert "follows from the session" in confounds(corpus, "x")[0]
    assert not confounds([replace(each, session="1") for each in corpus], "x")


@pytest.mark.parametrize("features", [5, 80])
def test_the_regression_is_scikit_learns_with_balanced_weights(features):
    random = np.random.default_rng(0)
    rows, labels = random.normal(size=(30, features)).astype("f"), np.repeat([0, 1, 2], [4, 8, 18])
    weights, offsets = ridge_weights(rows, labels, 0.1)
    centred, balance = rows - rows.mean(axis=0), 10 / np.bincount(labels)[labels]
    peer = Ridge(0.1 * features, fit_intercept=False).fit(
        centred, np.eye(3)[labels] - 1 / 3, balance
    )
    np.testing.assert_allclose(rows @ weights + offsets, peer.predict(centred) + 1 / 3, atol=1e-4)


def test_the_audit_finds_a_wrong_label_and_keeps_the_other_columns(labelled, tmp_path, sorilab):
    (wrong := tmp_path / "m.csv").write_text(labelled.read_text().replace(",low,", ",Mid,", 1))
    outcome = sorilab("audit", wrong, "--label", "kind", "--fixed", tmp_path / "fixed.csv")
    assert "another label: s00/0_1.wav (low)" in outcome.out
    fixed = pd.read_csv(tmp_path / "fixed.csv")
    assert fixed.loc[0, ["kind", "team", "labelled"]].tolist() == ["low", "A", "model"]


@pytest.mark.slow
def test_auto_chooses_a_classifier(labelled, tmp_path, sorilab, monkeypatch):
    tried = [Candidate("linear", 1, 0), Candidate("pretrained", 1, 0)]
    monkeypatch.setattr("sorilab.commands.auto.shortlist", lambda *_: tried)
    outcome = sorilab(
        "auto", labelled, "--task", "classification", "--label", "kind", "--out", tmp_path
    )
    assert "mean error over the labels" in outcome.out
    assert {*package.load(tmp_path / "best").summary().names} == {*KINDS.values()}
