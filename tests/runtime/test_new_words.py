"""Enrolling words into a run of `model=pretrained`."""

import functools
import shutil

import numpy as np
import pytest
import soundfile
from making import RATE, manifest, train, voice_rows

import sorilab as api
from sorilab.runtime.templates import warped


def test_warping_finds_the_best_of_all_alignments():
    random = np.random.default_rng(0)
    heard, examples = random.normal(size=(5, 3)), [random.normal(size=(x, 3)) for x in (1, 4, 7)]

    def plainly(cosines):
        @functools.cache
        def best(i, j):
            if min(i, j) < 0:
                return 0 if i == j else -np.inf
            own = cosines[i, j]
            return max(best(i - 1, j - 1) + 2 * own, best(i - 1, j) + own, best(i, j - 1) + own)

        return best(*np.subtract(cosines.shape, 1)) / sum(cosines.shape)

    assert warped(heard, examples) == pytest.approx([plainly(heard @ x.T) for x in examples], 1e-5)


@pytest.fixture(scope="module")
def trained(voices, tmp_path_factory):
    folder = tmp_path_factory.mktemp("words")
    rows = manifest(folder / "a.csv", voice_rows(voices, digits="039"))
    return train(
        folder / "run",
        f"model=pretrained data=as_is corpus=manifest corpus.root={rows} model.epochs=10",
    )


@pytest.fixture
def run(trained, tmp_path):
    return shutil.copytree(trained, tmp_path / "run")


def takes(voices, digit):
    return sorted(voices.glob(f"s0[0-4]/{digit}_1.wav"))


def test_a_new_word_is_known_beside_the_old_until_it_is_removed(run, voices, sorilab):
    opened, eight, three = api.load(run), voices / "s05/8_2.wav", voices / "s05/3_2.wav"
    before = opened.answer(three)
    outcome = sorilab("enroll", run, "여덟 개", *takes(voices, 8))
    assert (
        outcome.out == "Enrolled 여덟 개 from 5 recording(s).\n" and "much like" not in outcome.err
    )
    assert sorilab("words", run).out.splitlines() == ["0", "3", "9", "여덟 개"]
    assert opened.recognize(eight) == "여덟 개" and opened.answer(three) == before
    assert opened.answer(eight).confidence > 0
    assert opened.recognize(eight, phrases=["0", "9"]) in ("0", "9")
    stream = np.concatenate([np.pad(soundfile.read(x)[0], RATE) for x in (three, eight)])
    assert [x.word for x in opened.listen(stream, RATE, threshold=0)] == ["3", "여덟 개"]
    assert sorilab("words", run, "--remove", "여덟 개").out.splitlines() == ["0", "3", "9"]
    assert opened.recognize(eight) in ("0", "3", "9") and not any((run / "enrolments").iterdir())


def test_a_long_phrase_with_pauses_is_heard_once_and_not_by_halves(run, voices):
    def said(speaker, digits="5816"):
        return np.concatenate([soundfile.read(voices / speaker / f"{x}_1.wav")[0] for x in digits])

    opened = api.load(run)
    opened.enroll("my long code", [said(f"s0{x}") for x in range(3)], RATE)
    finds = opened.listen(np.pad(said("s01"), RATE), RATE)
    assert [each.word for each in finds] == ["my long code"]
    assert opened.recognize(said("s01", "5"), RATE, reject=True) != "my long code"


def test_a_trained_word_can_be_removed_and_a_like_one_is_warned_of(run, voices, sorilab):
    assert "'three' sounds much like '3'" in sorilab("enroll", run, "three", *takes(voices, 3)).err
    assert sorilab("words", run, "--remove", "3").out.split() == ["0", "9", "three"]
    opened = api.load(run)
    assert opened.recognize(voices / "s05/3_2.wav") == "three"
    opened.remove("THREE")
    assert opened.recognize(voices / "s05/3_2.wav", reject=True) == ""
    assert sorilab("words", run, "--remove", "3").refused("has no word '3'")


def test_what_cannot_be_enrolled_is_refused(run, recogniser, spotter, voices, sorilab, tmp_path):
    for other in (recogniser, spotter):
        assert sorilab("enroll", other, "eight", *takes(voices, 8)).refused("model=pretrained")
    soundfile.write(tmp_path / "hiss.wav", np.random.default_rng(0).normal(0, 0.1, RATE), RATE)
    assert sorilab("enroll", run, "hiss", tmp_path / "hiss.wav").refused("no voice")
    outcome = sorilab("enroll", run, "8", tmp_path / "hiss.wav", *takes(voices, 8)[:4])
    assert "from 4 recording(s)" in outcome.out and "Left out, as no voice" in outcome.err
    assert sorilab("enroll", run, " ", *takes(voices, 8)).refused("not empty")
    assert sorilab("words", recogniser).out.split() == [*"0123456789"]
