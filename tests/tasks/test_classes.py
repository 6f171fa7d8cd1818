"""Recognition with one voice, with phrases as classes, and with "none of these"."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from making import QUICK_TCRESNET, RATE, hiss, manifest, metric, record, train, voice_rows

import sorilab as package
from sorilab.corpora import Corpus, Utterance, read_an4
from sorilab.corpora.classes import TextSettings, with_classes
from sorilab.corpora.inspection import usable_corpus
from sorilab.runtime.rejection import confidence_threshold, with_lower_tail

WORDS = {"0": "zero", "1": "one", "2": "two", "3": "three"}


def own_voice(shared, folder, speaker="theo", takes=range(10)):
    for (digit, word), take in itertools.product(WORDS.items(), takes):
        (folder / word).mkdir(parents=True, exist_ok=True)
        source = shared / f"corpora/fsdd/recordings/{digit}_{speaker}_{take}.wav"
        shutil.copy(source, folder / word / f"{take}.wav")
    return folder


def on(root, kind="folder"):
    return f"data=as_is corpus={kind} corpus.root={root}"


def test_takes_are_held_out_and_the_table_says_so(shared, tmp_path, sorilab):
    folder = own_voice(shared, tmp_path / "mine")
    outcome = sorilab("train", "model=hmm", *on(folder).split(), f"out={tmp_path}/run")
    assert "bootstrap over takes" in outcome.out and "cannot show how a new voice" in outcome.out
    split = pd.read_csv(tmp_path / "run/split.csv")
    assert {Path(x).stem for x in split.query("split == 'test'")["utterance"]} == {*"789"}
    row = pd.read_csv(tmp_path / "run/results.csv").iloc[0]
    assert row["n"] == 12 and 50 < row["ci_low"] < 80 and row["value"] > 90
    pooled = train(tmp_path / "folds", f"model=hmm {on(folder)} data.folds=3")
    assert sorted(pd.read_csv(pooled / "scores.csv")["utterance"]) == sorted(split["utterance"])
    for task in ("verification", "identification"):
        asked = "train", "model=gmm_ubm", f"task={task}", *on(folder).split(), f"out={tmp_path}/v"
        assert sorilab(*asked).refused("does not say who speaks")
    assert sorilab("auto", folder, "--task", "verification").refused("does not say who speaks")


def test_one_named_speaker_and_a_lone_label_column(shared, tmp_path, sorilab):
    run = train(
        tmp_path / "run", f"model=hmm {on(shared / 'cases/layouts/one_voice.csv', 'manifest')}"
    )
    assert "One speaker: the test is of their held-out takes" in sorilab("compare", run).out
    rows = [(x, x.parent.name) for x in own_voice(shared, tmp_path / "mine").rglob("*.wav")]
    table = manifest(tmp_path / "m.csv", rows, "path,label")
    run = train(tmp_path / "labels", f"model=hmm {on(table, 'manifest')}")
    assert package.load(run).recognize(tmp_path / "mine/two/0.wav") == "two"


def test_the_audit_finds_a_misfiled_take_of_one_voice(shared, tmp_path, sorilab):
    folder = own_voice(shared, tmp_path / "mine")
    (folder / "one/4.wav").rename(folder / "zero/10.wav")
    assert sorilab("audit", folder, "--out", tmp_path / "found.csv").code == 0
    found = pd.read_csv(tmp_path / "found.csv").query("finding == 'wrong text'")
    assert found[["path", "suggestion"]].values.tolist() == [["zero/10.wav", "one"]]


@pytest.mark.slow
def test_auto_learns_one_voice_from_ten_takes(shared, tmp_path, sorilab):
    folder = own_voice(shared, tmp_path / "mine")
    outcome = sorilab(
        "auto", folder, "--task", "recognition", "--minutes", "1", "--out", tmp_path / "out"
    )
    assert outcome.code == 0 and "cannot show how a new voice" in outcome.out
    run = package.load(tmp_path / "out/best")
    others = list(own_voice(shared, tmp_path / "others", takes=range(10, 50)).rglob("*.wav"))
    assert np.mean([run.recognize(x) == x.parent.name for x in others]) >= 0.95


def classes_of(texts, repeats=6, run_together=False, **settings):
    clips = [Utterance(Path(), "s", text) for text in texts for _ in range(repeats)]
    found, notes = with_classes(Corpus(clips, run_together=run_together), TextSettings(**settings))
    assert ("is one class" in notes[0]) == found.utterances[0].is_class
    return {x.text for x in found.utterances if x.is_class}


def test_which_texts_are_a_closed_set():
    phrases = {"lights on", "lights off", "stop"}
    assert classes_of(phrases) == classes_of(phrases, 1, phrases=True) == phrases
    assert not classes_of(phrases, 2) and not classes_of(phrases, phrases=False)
    numbered = [f"{n:02}" for n in range(20)]
    assert classes_of(map(" ".join, numbered), run_together=True) == set(numbered)
    assert not classes_of(map(" ".join, numbered))
    strings = np.random.default_rng(0).integers(10, size=(35, 4)).astype(str)
    assert not classes_of(map(" ".join, strings), run_together=True)
    assert not classes_of(" ".join(f"word{x}" for x in each) for each in strings)


def test_an4_stays_connected(shared):
    corpus, notes = with_classes(usable_corpus(read_an4(shared / "corpora/an4")), TextSettings())
    assert "connected words" in notes[0] and not any(x.is_class for x in corpus.utterances)


@pytest.mark.parametrize(
    "model",
    [
        "hmm",
        "pretrained",
        *(
            pytest.param(x, marks=pytest.mark.slow)
            for x in ("hcnn_tuned", "mlp_hmm", "vq_hmm", "gmm_ubm", "coil", "tcresnet", "fusion")
        ),
    ],
)
def test_every_model_answers_with_one_of_the_phrases(shared, tmp_path, model):
    folder = shared / "cases/raw/phrases"
    run = train(
        tmp_path / "run", f"model={model} task=recognition {on(folder / 'phrases.csv', 'manifest')}"
    )
    loaded, phrases = package.load(run), {"one two", "one three", "four five"}
    answers = {x: loaded.answer(x) for x in folder.glob("*.flac")}
    assert {x.best for x in answers.values()} == phrases
    assert all(x.threshold is not None for x in answers.values())
    assert record(run)["main_metrics"] == ["accuracy"]
    if model in ("hmm", "pretrained", "fusion"):
        assert np.mean([x.best.replace(" ", "-") in y.name for y, x in answers.items()]) > 0.9
        assert package.export(run, tmp_path / "a.onnx") < 0.5
        again = package.evaluate(run, out=tmp_path / "again")
        assert metric(again.path, "accuracy") == metric(run, "accuracy") > 60


def test_phrases_are_built_from_a_lexicon(shared, tmp_path):
    (tmp_path / "a.dic").write_text("one a b\ntwo c d\nthree e f\nfour g h\nfive i j\nsix a c\n")
    table = shared / "cases/raw/phrases/phrases.csv"
    asked = (
        f"model=hmm model.units=monophone model.lexicon={tmp_path}/a.dic {on(table, 'manifest')}"
    )
    scores = pd.read_csv(train(tmp_path / "run", asked) / "scores.csv")
    assert set(scores["hypothesis"]) == set(scores["reference"])


def test_numbered_classes_keep_their_numbers(voices, tmp_path, sorilab):
    rows = [(x, y, f"1{z}", "") for x, y, z, _ in voice_rows(voices)]
    table = manifest(tmp_path / "m.csv", rows)
    assert "Words: 3 (10, 11, 12)" in sorilab("check", table).out
    assert "Words: 3 (0, 1, 2)" in sorilab("check", table, "--phrases", "false").out
    run = train(tmp_path / "run", f"model=hmm {on(table, 'manifest')}")
    assert package.load(run).recognize(rows[4][0]) == "11"


@pytest.fixture
def keywords(shared, tmp_path):
    folder = own_voice(shared, tmp_path / "mine")
    for name in ("unknown", "silence", "_background_noise_"):
        (folder / name).mkdir()
    for digit, take in itertools.product("456789", range(3)):
        source = shared / f"corpora/fsdd/recordings/{digit}_theo_{take}.wav"
        shutil.copy(source, folder / f"unknown/{digit}{take}.wav")
    for number in range(6):
        soundfile.write(folder / f"silence/{number}.wav", hiss(0.6, 1e-3 * number, number), RATE)
    for number in range(3):
        soundfile.write(
            folder / f"_background_noise_/fan{number}.wav", hiss(20, 0.05, number), RATE
        )
    return folder


@pytest.mark.parametrize(
    "model",
    [
        "model=hmm",
        pytest.param(
            f"{QUICK_TCRESNET} model.epochs=40 model.batch_size=8", marks=pytest.mark.slow
        ),
    ],
)
def test_none_of_these_is_learnt_measured_and_answered(keywords, shared, tmp_path, sorilab, model):
    run = tmp_path / "run"
    outcome = sorilab("train", *model.split(), *on(keywords).split(), f"out={run}")
    assert 'are "none of these"' in outcome.err and "1 clip(s) of digital silence" in outcome.err
    assert "false_accepts" in outcome.out
    scores, split = pd.read_csv(run / "scores.csv"), pd.read_csv(run / "split.csv")
    none = scores[scores["reference"] == "(none)"]
    assert metric(run, "false_accepts") == pytest.approx(
        100 * (none["hypothesis"] != "(none)").mean()
    )
    assert {x.partition("/")[0] for x in none["utterance"]} == {
        "unknown",
        "silence",
        "_background_noise_",
    }
    assert split.groupby(split["utterance"].str.partition("@")[0])["split"].nunique().max() == 1
    loaded = package.load(run)
    assert loaded.recognize(hiss(1, 0.05, 9), RATE) == "" and not loaded.answer(
        hiss(1, 0.05, 9), RATE
    )
    if model == "model=hmm":
        others = [shared / f"corpora/fsdd/recordings/{x}_theo_20.wav" for x in range(10)]
        heard = [*map(loaded.recognize, others)]
        assert heard[4:] == [""] * 6 and sum(map(str.__eq__, heard, WORDS.values())) >= 3


def test_a_setting_names_others_or_none(keywords, tmp_path, sorilab):
    for name in ("silence", "_background_noise_"):
        shutil.rmtree(keywords / name)
    for setting, left in (("[]", {"unknown", "three"}), ("[three]", {"unknown", "(none)"})):
        run = train(tmp_path / str(len(setting)), f"model=hmm {on(keywords)} text.none={setting}")
        assert set(pd.read_csv(run / "scores.csv")["reference"]) == {"zero", "one", "two", *left}
    assert "Words: 5" in sorilab("check", keywords, "--none", "").out


def test_clips_of_none_raise_a_threshold_that_would_let_them_in():
    known = np.arange(100.0)
    assert confidence_threshold(known, None, known - 200) == confidence_threshold(known, None) < 7
    assert confidence_threshold(known, None, known - 60) == pytest.approx(19.5)


def test_a_few_validation_clips_still_turn_away_about_the_usual_share():
    leads = np.random.default_rng(0).uniform(size=(2000, 4))
    bare, completed = (
        np.mean([confidence_threshold(f(x), None) for x in leads])
        for f in (np.array, with_lower_tail)
    )
    assert bare == pytest.approx(0.2, abs=0.01) and completed == pytest.approx(0.07, abs=0.01)
