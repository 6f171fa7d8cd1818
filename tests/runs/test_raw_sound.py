"""What a microphone really gives: pauses, clicks and noise. The speech is real."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from making import RATE, as_format_1, hiss, manifest, metric, train

import sorilab as package
from sorilab.corpora import read_manifest
from sorilab.corpora.inspection import usable_corpus
from sorilab.data import Example
from sorilab.results.csv_files import read_csv
from sorilab.runtime.audio.examples import Phone
from sorilab.runtime.audio.pauses import PauseRule
from sorilab.runtime.rejection import NO_VOICE

MANIFEST = "data=as_is corpus=manifest corpus.root="


@pytest.fixture(scope="module")
def raw(shared):
    return shared / "cases/raw"


@pytest.fixture(scope="module", params=["hmm", "pretrained"])
def words(request, raw, tmp_path_factory):
    return train(
        tmp_path_factory.mktemp("words"), f"model={request.param} {MANIFEST}{raw}/words.csv"
    )


@pytest.fixture(scope="module")
def speakers(raw, tmp_path_factory):
    asked = f"model=gmm_ubm task=verification {MANIFEST}{raw}/speakers.csv"
    return train(tmp_path_factory.mktemp("speakers"), asked)


def rows_of(table, run, split):
    listed = read_csv(run / "split.csv")
    names = set(listed["utterance"][listed["split"] == split])
    return [x for x in usable_corpus(read_manifest(str(table))).utterances if x.name in names]


def surrounded(word, kind):
    """By two seconds on each side, but for `brief`."""
    if kind in ("silence", "brief"):
        return np.pad(word, 2 * RATE if kind == "silence" else RATE // 4)
    level = word[: len(word) // 800 * 800].reshape(-1, 800).std(axis=1).min()
    before, after = hiss(2, level, 1), hiss(2, level, 2)
    if kind == "clicks":
        before[RATE : RATE + 40] = after[RATE : RATE + 40] = np.abs(word).max()
    return np.concatenate([before, word, after])


def right_and_kept(run, tested, kind=None):
    clips = [each.read().samples[0] for each in tested]
    answers = [run.answer(surrounded(x, kind) if kind else x, RATE) for x in clips]
    right = np.array([x.best == said.text for x, said in zip(answers, tested, strict=True)])
    return np.array([right.sum(), (right & [*map(bool, answers)]).sum()])


@pytest.mark.slow
def test_what_surrounds_a_word_costs_hardly_an_answer(words, raw):
    run, tested = package.load(words), rows_of(raw / "words.csv", words, "test")
    usual = right_and_kept(run, tested := tested[::2])
    assert usual.min() > 0.5 * len(tested)
    for kind in ("brief", "silence", "room tone", "clicks"):
        assert (usual - right_and_kept(run, tested, kind) <= [1, 3]).all(), kind


@pytest.mark.parametrize("released", [False, True])
def test_a_padded_word_is_that_word_also_for_a_run_with_no_record_of_its_pauses(
    words, raw, tmp_path, released
):
    folder = shutil.copytree(words, tmp_path / "run")
    if released:
        as_format_1(folder, "surroundings")
    run = package.load(folder)
    cut, padded = (run.answer(raw / f"padding/{x}.flac") for x in ("four", "four_padded"))
    assert (padded.best, padded.accepted) == ("four", cut.accepted)


def test_a_test_split_with_long_pauses_scores_as_a_cut_one(words, raw, tmp_path):
    rows = []
    for number, each in enumerate(rows_of(raw / "words.csv", words, "test")):
        rows.append((tmp_path / f"{number}.wav", each.speaker, each.text, "test"))
        soundfile.write(rows[-1][0], surrounded(each.read().samples[0], "room tone"), RATE, "FLOAT")
    corpus = {"corpus.root": manifest(tmp_path / "m.csv", rows)}
    again = package.evaluate(words, out=tmp_path / "again", **corpus)
    assert metric(again.path, "wer") <= metric(words, "wer") + 4


def test_a_clip_with_phone_times_keeps_them(raw, tmp_path):
    table = manifest(tmp_path / "m.csv", [(raw / "padding/four_padded.flac", "a", "four", "")])
    (plain,) = usable_corpus(read_manifest(str(table))).utterances
    timed = replace(plain, phones=(Phone("f", 2.2, 2.3),))
    cut, kept = PauseRule().cut([Example.of(plain), Example.of(timed)], "mean")
    assert cut.render(RATE).shape[1] < 2 * RATE and kept.phones == timed.phones


def test_word_times_count_the_pause_that_recognition_cuts(recogniser, voices):
    run, samples = package.load(recogniser), soundfile.read(voices / "s00/7_1.wav")[0]
    (plain,), (late,) = (run.align(x, "7", RATE) for x in (samples, np.pad(samples, 2 * RATE)))
    assert late.start == pytest.approx(plain.start + 2, abs=0.15)


def test_a_boiler_is_no_word(words, raw):
    answer = package.load(words).answer(raw / "noise/boiler.flac")
    assert not answer and answer.reason == NO_VOICE


def test_a_boiler_is_nobody_at_any_threshold(speakers, raw, sorilab):
    run, boiler = package.load(speakers), raw / "noise/boiler.flac"
    (verdicts,) = run.verify_all([boiler], false_accept=90)
    assert {(x.accepted, x.reason, x.llr) for x in verdicts.values()} == {(False, NO_VOICE, None)}
    outcome = sorilab("verify", speakers, "s02", boiler, "--threshold", "-1000")
    assert outcome.code == 1 and outcome.out.startswith("reject") and NO_VOICE in outcome.err


def test_noise_is_not_enrolled_and_the_old_enrolment_stays(speakers, raw, tmp_path, sorilab):
    run = package.load(shutil.copytree(speakers, tmp_path / "run"))
    own = [
        x.path for x in read_manifest(str(raw / "speakers.csv")).utterances if x.speaker == "s02"
    ]
    run.enroll("s02", own[1:], replace=True)
    before, rooms = run.verify("s02", own[0]), sorted(raw.glob("noise/room*.flac"))
    for given in (rooms, [*own[:4], rooms[0]]):
        assert sorilab("enroll", run.path, "s02", *given).refused("room0.flac", "no voice")
    assert package.load(run).verify("s02", own[0]) == before
    outcome = sorilab("enroll", run.path, "s02", *own[1:], rooms[0], "--replace")
    assert f"from {len(own) - 1} " in outcome.out and "room0.flac" in outcome.err
    assert package.load(run).verify("s02", own[0]) == before


def test_check_names_the_recordings_with_no_voice(raw, tmp_path, sorilab):
    paths = raw / "padding/four.flac", raw / "padding/four_padded.flac", raw / "noise/boiler.flac"
    out = sorilab("check", manifest(tmp_path / "m.csv", [(x, "a", "four", "") for x in paths])).out
    (line,) = [each for each in out.splitlines() if each.startswith("No voice")]
    assert "1 recording" in line and "boiler" in line and "four" not in line
