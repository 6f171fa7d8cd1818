from collections import Counter

import numpy as np
import pytest
import soundfile
from making import RATE, vowel

from sorilab.corpora import read_an4, read_asc, read_audiomnist, read_folder, read_fsdd, read_kaldi
from sorilab.corpora.inspection import usable_corpus
from sorilab.runtime.errors import UserError


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if text is None:
            soundfile.write(folder / name, vowel(), RATE)
        else:
            (folder / name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize(
    ("read", "name", "splits", "speakers"),
    [
        (read_asc, "asc", {"train": 1800, "val": 600, "test": 600}, 30),
        (read_fsdd, "fsdd", {"train": 2700, "test": 300}, 6),
        (read_an4, "an4", {"train": 948, "test": 130}, 84),
    ],
)
def test_public_corpora_have_their_published_sizes(shared, read, name, splits, speakers):
    corpus = usable_corpus(read(shared / "corpora" / name))
    assert Counter(each.split for each in corpus.utterances) == splits
    assert len({each.speaker for each in corpus.utterances}) == speakers
    assert corpus.fingerprint() == read.__globals__["_SOURCE"].fingerprint


def test_an4_has_its_words_and_their_pronunciations(shared):
    corpus = read_an4(shared / "corpora/an4")
    assert sum(len(x.text.split()) for x in corpus.utterances if x.split == "test") == 773
    assert {word for x in corpus.utterances for word in x.text.split()} <= set(corpus.lexicon)
    assert corpus.lexicon["A"] == [["AH"], ["EY"]]


def test_a_folder_is_read_by_its_pattern_and_system_files_are_ignored(tmp_path):
    litter = dict.fromkeys([".DS_Store", "ann/._go_1.wav", "ann/Thumbs.db"], "x")
    write(tmp_path, {"ann/go_left_1.wav": None, "01/7_02.FLAC": None, "stray.wav": None} | litter)
    corpus = read_folder(tmp_path)
    labels = [(each.speaker, each.text, each.take) for each in corpus.utterances]
    assert labels == [("01", "7", "02"), ("ann", "go_left", "1")]
    assert len(corpus.problems) == 1 and "stray.wav: does not match" in corpus.problems[0]
    with pytest.raises(UserError, match="its fields are"):
        read_folder(tmp_path, "{speakr}/*.wav")


def test_audiomnist(tmp_path):
    write(tmp_path, {"data/01/0_01_0.wav": None, "data/60/9_60_49.wav": None, "data/meta.txt": "x"})
    labels = [(each.speaker, each.text, each.take) for each in read_audiomnist(tmp_path).utterances]
    assert labels == [("01", "0", "0"), ("60", "9", "49")]


@pytest.mark.parametrize("seed", range(15))
def test_kaldi_folders_in_any_spacing_and_order(tmp_path, seed):
    random = np.random.default_rng(seed)

    def table(*rows):
        lines = [random.choice([" ", "\t", " \t "]).join(row) for row in rows]
        return random.choice(["\n", "\r\n", " \n\n"]).join(random.permutation(lines))

    write(
        tmp_path,
        {
            "audio/long one.wav": None,
            "data/train/wav.scp": table(["r", "audio/long one.wav"]),
            "data/train/segments": table(["u1", "r", "0", "0.1"], ["u2", "r", "0.1", "-1"]),
            "data/train/utt2spk": table(["u1", "007"], ["u2", "NA"]),
            "data/train/text": table(["u1", "go", "on"], ["u2", "stop"]),
            "data/test/wav.scp": table(["u3", str(tmp_path / "audio/long one.wav")]),
            "data/test/utt2spk": table(["u3", "b"]),
        },
    )
    corpus = usable_corpus(read_kaldi(tmp_path / "data"))
    assert sorted(
        (x.name, x.speaker, x.text, x.split, x.audio.seconds) for x in corpus.utterances
    ) == [
        ("u1", "007", "go on", "train", 0.1),
        ("u2", "NA", "stop", "train", 0.2),
        ("u3", "b", "", "test", 0.3),
    ]


def test_a_kaldi_command_is_never_run_and_gaps_are_listed(tmp_path):
    write(
        tmp_path, {"wav.scp": f"a touch {tmp_path}/ran |\nb b.wav\nb c.wav", "utt2spk": "a s\nc s"}
    )
    problems = "\n".join(read_kaldi(tmp_path).problems)
    for cause in (
        "never run",
        "b is listed twice",
        "utt2spk has nothing for b",
        "c is not in wav.scp",
    ):
        assert cause in problems
    assert not (tmp_path / "ran").exists()
