import unicodedata
from pathlib import Path

import pytest
from making import as_format_1, manifest, metric, record, train, voice_rows

import sorilab as package
from sorilab.corpora import Corpus, Utterance
from sorilab.corpora.spelling import respelt

MANIFEST = "data=as_is corpus=manifest corpus.root="
WORDS = {"0": "zero", "1": "one", "2": "two"}


def texts_of(*texts):
    corpus = respelt(Corpus([Utterance(Path(), "s", each) for each in texts]))
    return [each.text for each in corpus.utterances], corpus.notes


@pytest.mark.parametrize(
    "word, others",
    [
        ("one", ["One.", "ONE", "“one”", "'one'", "(one)", "ｏｎｅ", "one\u200b", "¿one?"]),
        ("café", [unicodedata.normalize("NFD", "Café!")]),
        ("don't", ["Don’t"]),
        ("打开", ["打开。", "「打开」"]),
        ("نعم", ["نعم؟", "\u200fنعم"]),
        ("हाँ", ["हाँ।"]),
        ("turn on", ["Turn, on!", "turn — on", "turn,on"]),
    ],
)
def test_spellings_of_one_word_become_its_commonest(word, others):
    texts, notes = texts_of(*others, *[word] * (len(others) + 1))
    assert set(texts) == {word} and "text.normalize=false" in notes[0]


def test_what_tells_words_apart_survives():
    kept = [
        "we're",
        "were",
        "re-sign",
        "resign",
        "dogs'",
        "dogs",
        "कल",
        "काल",
        "عَلِمَ",
        "عِلْم",
        "Maße",
        "Masse",
    ]
    kept += [
        "می\u200cروم",
        "#",
        "*",
        "?",
        "-1",
        "1",
        "3.5",
        "1,000",
        "=1+1",
        "<b>",
        "a_b&c",
        "../x",
        "C++",
    ]
    assert texts_of(*kept) == (kept, [])


def spelt(voices, path, spell):
    rows = voice_rows(voices, lambda speaker, take: "test" if speaker > 5 else "train")
    return manifest(path, [(a, b, spell(WORDS[c], split), split) for a, b, c, split in rows])


def test_training_lexicons_and_scoring_agree_on_the_words(tmp_path, voices, sorilab):
    table = spelt(
        voices, tmp_path / "m.csv", lambda x, split: f"{x.upper()}." if split == "test" else x
    )
    (tmp_path / "words.dic").write_text("ZERO g o N\nOne i l\nTWO i\n")
    command = f"model=hmm model.lexicon={tmp_path}/words.dic {MANIFEST}{table}"
    run = train(tmp_path / "run", command)
    assert metric(run, "accuracy") > 70
    assert sorilab("train", *command.split(), "text.normalize=false", f"out={tmp_path}/b").refused(
        "never trained"
    )
    shouted = spelt(voices, tmp_path / "n.csv", lambda x, split: f"{x.title()}!")
    again = package.evaluate(run, f"corpus.root={shouted}", out=tmp_path / "again")
    assert metric(again.path, "accuracy") == metric(run, "accuracy")


def test_a_run_from_before_keeps_its_words(tmp_path, voices):
    table = spelt(voices, tmp_path / "m.csv", lambda x, split: f"{x.title()}.")
    run = train(
        tmp_path / "run",
        f"model=hmm {MANIFEST}{table} text.normalize=false",
    )
    as_format_1(run, "text.normalize", "text.phrases", "text.none")
    again = package.evaluate(run, out=tmp_path / "again")
    assert record(again.path)["trials"] == record(run)["trials"]
    assert again.recognize(voices / "s00/0_1.wav") == "Zero."
