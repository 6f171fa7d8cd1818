"""`data=streams` for single words, and the probability that such streams calibrate."""

import json

import numpy as np
import pandas as pd
import pytest
from making import RATE, metric, train
from rapidfuzz.distance import Levenshtein
from scipy.special import expit

import sorilab as package
from sorilab.corpora import read_manifest
from sorilab.corpora.inspection import usable_corpus
from sorilab.data.windows import mixed
from sorilab.data.word_streams import WordStreams
from sorilab.results.finds import Finds
from sorilab.runs.probability import fit_odds
from sorilab.runs.validation import with_listen_threshold
from sorilab.runtime.rejection import MADE_UP, NONE


def test_a_worked_table():
    rows = [
        ("right", "word", "a", 0.3, "a", 2, False),
        ("wrong", "word", "a", 0.3, "b", 2, False),
        ("unsure", "word", "b", 0.3, "b", 0, False),
        ("twice", "word", NONE, 0, "a", 2, False),
        ("twice", "word", "b", 0.5, "b", 2, True),
        ("in a sentence", "word", NONE, 0, "a", 0, False),
        ("in a sentence", "word", "b", 0.3, "b", 2, True),
        ("talk", "speech", NONE, 120, "a", 2, False),
        ("talk", "speech", NONE, 120, "a", 0, False),
        ("talk", "speech", NONE, 120, "a", 2, True),
    ]
    names = ["utterance", "stream", "reference", "seconds", "hypothesis", "score", "follows"]
    scores = with_listen_threshold(pd.DataFrame(rows, columns=names).assign(speaker="s"), 1)
    found = Finds(scores).values()
    assert 0.3 <= found.pop("delay_seconds") <= 0.5
    assert found == {
        "right": 40,
        "wrong": 20,
        "missed": 40,
        "extra": 20,
        "false_finds_per_minute": 0.5,
    }


@pytest.mark.parametrize("scale", [1, 700])
def test_probabilities_are_the_true_ones_on_any_scale(scale):
    random = np.random.default_rng(0)
    confidences = random.exponential(size=5000)
    true = expit(3 * np.arcsinh(confidences) - 1)
    odds = fit_odds(scale * confidences, random.random(5000) < true, np.ones(5000))
    assert [*map(odds.probability, scale * confidences)] == pytest.approx(true, abs=0.04)
    assert odds.probability(odds.confidence_at(0.7)) == pytest.approx(0.7)


def test_answers_that_were_all_right_promise_no_certainty():
    assert 0.9 < fit_odds(np.arange(1.0, 21), np.ones(20, bool), np.ones(20)).probability(10) < 0.97


@pytest.fixture(scope="module")
def run(spotting_lists, tmp_path_factory):
    words, speech = spotting_lists
    asked = f"model=hmm task=recognition data=streams corpus=manifest corpus.root={words}"
    return train(tmp_path_factory.mktemp("streams"), f"{asked} data.speech={speech}")


def test_the_table_has_each_condition_and_is_evaluated_again(run, sorilab, tmp_path):
    for condition in ("quiet", "noise", "speech"):
        shares = [metric(run, x, condition) for x in ("right", "wrong", "missed")]
        assert sum(shares) == pytest.approx(100)
    assert metric(run, "right", "quiet") > 70 and metric(run, "delay_seconds", "quiet") < 0.6
    assert sorilab("evaluate", f"run={run}", f"out={tmp_path}/again").code == 0
    assert metric(tmp_path / "again", "right", "noise") == metric(run, "right", "noise")
    assert "false" in sorilab("compare", run).out
    assert "<table" in sorilab("compare", run, "--format", "html").out
    assert sorilab("trials", run, tmp_path / "trials").refused("cannot be exchanged")


@pytest.mark.parametrize("around", ["quiet", "speech"])
def test_the_measured_cuts_are_those_that_the_listener_makes(run, spotting_lists, around):
    opened, words = package.load(run), usable_corpus(read_manifest(spotting_lists[0])).utterances
    streams = WordStreams(words, opened._words.word_limits(), "mean", np.random.default_rng(0))
    for word in words[::12]:
        (cut,) = (x for x in streams.cuts([streams.said(word, around, -25)]) if x.text == word.text)
        starts = [x.start - 0.17 for x in opened.listen(mixed(cut.stream), RATE, threshold=-np.inf)]
        assert pytest.approx(cut.end - cut.seconds, abs=0.05) in starts


def test_made_up_words_come_only_from_the_words_given(spotting_lists, run):
    words = usable_corpus(read_manifest(spotting_lists[0])).utterances[:24]
    limits = package.load(run)._words.word_limits()
    lessons = WordStreams(words, limits, "mean", np.random.default_rng(0)).lessons(12, 16)
    assert {x.text for x in lessons} == {"0", "3", "8", MADE_UP}
    assert {y.name for x in lessons for y in x.sources} <= {x.name for x in words}


def test_an_exported_file_has_the_runs_probabilities(run, voices, tmp_path, sorilab):
    package.export(run, file := tmp_path / "a.onnx")
    own, copied = (package.load(x).answer(voices / "s01/3_2.wav") for x in (run, file))
    assert 0.5 < own.probability == pytest.approx(copied.probability, abs=0.01)
    printed = json.loads(sorilab("listen", file, voices / "s01/3_2.wav", "--json").out)
    assert 0.5 < printed["probability"] < 1


@pytest.mark.slow
def test_pretrained_follows_the_nearer_voice_in_real_speech(
    shared, tmp_path, few_made_up_words, monkeypatch
):
    monkeypatch.setattr("sorilab.models.pretrained._MOST_LESSONS", few_made_up_words)
    table = pd.read_csv(shared / "corpora/commands/words.csv").query("split == 'train'")[::5]
    table = table.assign(path=f"{shared}/corpora/commands/" + table["path"]).drop(columns="split")
    table.to_csv(tmp_path / "a.csv", index=False)
    asked = f"model=pretrained data=as_is corpus=manifest corpus.root={tmp_path}/a.csv"
    run, cases = package.load(train(tmp_path / "run", asked)), shared / "cases/streams"
    for sound, truth in (("words", "words"), ("words_over_speech", "words"), ("twice", "twice")):
        said = (cases / f"{truth}.txt").read_text().split()[2::3]
        heard = [x.word for x in run.listen(cases / f"{sound}.flac")]
        assert Levenshtein.distance(said, heard) <= 2, sound
