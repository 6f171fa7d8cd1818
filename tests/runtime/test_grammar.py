"""`--phrases` and `--words`: the decoders against brute force, and then the command."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from making import RATE, train

import sorilab as api
from sorilab.kernels.trellis import viterbi
from sorilab.runtime.decoding.decoders import best_of_length, likeliest_of, log_posteriors
from sorilab.runtime.decoding.grammar import Grammar
from sorilab.runtime.decoding.graphs import (
    grammar_graph,
    loop_graph,
    sentences_graph,
    transcript_graph,
    whole_words,
)

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_a_graph_is_built_once_and_serves_no_other_units():
    units = whole_words({"a": 2, "b": 1}, 1)
    assert grammar_graph(units, None, 0) is grammar_graph(units, None, 0)
    reordered = replace(units, words=dict(reversed(units.words.items())))
    for other in (units, reordered, replace(units, silence=[])):
        kept, built = grammar_graph(other, None, 0), loop_graph(other)
        assert kept.words.tolist() == built.words.tolist()
        assert kept.entered.tolist() == built.entered.tolist()


@pytest.mark.parametrize("seed", range(5))
def test_ctc_decodes_as_trying_every_path_does(seed):
    logits = 2 * torch.randn(1, 6, 3, generator=torch.Generator().manual_seed(seed))
    output, chances = logits[0].log_softmax(1).numpy(), logits[0].softmax(1).numpy()
    best, sums = {}, {}
    for path in itertools.product(range(3), repeat=6):
        words, chance = (
            tuple(x for x, _ in itertools.groupby(path) if x),
            chances[range(6), path].prod(),
        )
        best[len(words)] = max(best.get(len(words), (0, ())), (chance, words))
        sums[words] = sums.get(words, 0) + chance
    for length in range(1, 7):
        assert tuple(best_of_length(output, length)) == best[length][1]
    listed = [[1], [2, 2], [], [1, 2, 1], [2, 1]]
    assert np.exp(log_posteriors(output, listed)) == pytest.approx(
        [sums[*x,] for x in listed], rel=1e-4
    )
    assert likeliest_of(output, listed) == max(listed, key=lambda x: sums[tuple(x)])
    assert best_of_length(output, 7) == likeliest_of(output, [[1] * 4]) == []


@pytest.mark.parametrize("silence", [0, 2])
def test_a_graph_of_sentences_scores_as_the_best_of_them(silence):
    units = whole_words({"a": 2, "b": 3, "c": 1}, silence)
    sentences = [("a", "b"), ("a",), ("a", "b", "b"), ("c", "a")]

    def total(graph):
        return viterbi(graph.bare, scores[graph.states], np.array([0, 12]))[0][0]

    for seed in range(10):
        scores = np.random.default_rng(seed).normal(size=(units.states, 12)).astype("f")
        each = [total(transcript_graph(units, words)) for words in sentences]
        assert total(sentences_graph(units, sentences)) == pytest.approx(max(each))


def test_phrases_are_read_as_people_write_them():
    known = ["0", "7", "Go", "lights on", "don't"]
    lines = ["007", "", " go, DON’T! ", "Lights  on."]
    assert Grammar.of(lines, None, known).sentences == (
        ("0", "0", "7"),
        ("Go", "don't"),
        ("lights on",),
    )
    assert Grammar.of(lines, 2, known).sentences == (("Go", "don't"),)
    assert Grammar.of(lines, None, known).within(["0", "7", "Go"]).sentences == (("0", "0", "7"),)
    assert Grammar.of(lines, None, known).within(["0"]) is None
    for phrases, words, cause in (
        (["go home"], None, "'home', in: go home"),
        ([], None, "No phrase"),
        ([7], None, "are text"),
        (None, 0, "1 or more"),
    ):
        with pytest.raises(api.UserError, match=cause):
            Grammar.of(phrases, words, known)


@pytest.fixture(scope="module")
def string(voices, tmp_path_factory):
    path = tmp_path_factory.mktemp("string") / "a.wav"
    soundfile.write(
        path, np.concatenate([soundfile.read(voices / f"s00/{x}_1.wav")[0] for x in "417"]), RATE
    )
    return path


@pytest.mark.parametrize("stored", ["format_1/hmm", "format_1_networks/tcresnet_ctc"])
def test_stored_runs_keep_to_the_grammar(stored, string, sorilab, tmp_path):
    run = api.load(FIXTURES / stored)
    assert [len(run.recognize(string, words=x).split()) for x in (1, 2, 5)] == [1, 2, 5]
    (tmp_path / "pins.txt").write_text("9 9\n417\n2 0 8 5\n")
    assert sorilab("recognize", run.path, string, "--phrases", tmp_path / "pins.txt").out.endswith(
        "\t4 1 7\n"
    )
    right, wrong = (run.answer(string, phrases=[x]) for x in ("417", "880"))
    assert wrong.best == "8 8 0" and wrong.confidence < right.confidence
    assert sorilab("recognize", run.path, string, "--phrases", tmp_path / "no.txt").refused(
        "no.txt"
    )


def test_an_isolated_word_outside_the_list_is_rejected(recogniser, voices, string):
    run, one = api.load(recogniser), voices / "s00/1_1.wav"
    assert run.recognize(one, phrases=["4", "5"]) in ("4", "5")
    assert [run.recognize(one, phrases=[x, "5"], reject=True) for x in "41"] == ["", "1"]
    assert run.recognize(string, words=3) == "4 1 7"
    right, wrong = (run.answer(string, phrases=[x]).confidence for x in ("417", "407"))
    assert wrong < 0 < right
    with pytest.raises(api.UserError, match="one word or phrase"):
        api.load(FIXTURES / "format_1_encoders/linear").recognize(one, words=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    ["model=fusion model.members=[hmm,vq_hmm,hmm_tuned]", "model=hmm compensation=two_models"],
)
def test_models_within_models_keep_to_it_too(settings, string, tmp_path):
    run = api.load(train(tmp_path, f"{settings} task=recognition data=digits4 data.strings=12"))
    assert len(run.recognize(string, words=5).split()) == 5
    assert run.recognize(string, phrases=["8 8", "0 9 3"]) in ("8 8", "0 9 3")
