import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import soundfile
from making import QUICK_NET, QUICK_TCRESNET, RATE, manifest, train, voice_rows

import sorilab as package
from sorilab.runtime.errors import UserError


@pytest.fixture
def run(verifier, tmp_path):
    return shutil.copytree(verifier, tmp_path / "run")


def takes(voices, speaker, numbers):
    return sorted(voices.glob(f"{speaker}/*_[{numbers}].wav"))


def string(voices, speaker, path):
    soundfile.write(
        path, np.concatenate([soundfile.read(x)[0] for x in takes(voices, speaker, "4")]), RATE
    )
    return path


def test_enrol_verify_identify_and_remove(run, voices, tmp_path, sorilab):
    own, other = (string(voices, x, tmp_path / f"{x}.wav") for x in ("s07", "s01"))
    name = "../=새 사람"
    assert sorilab("enroll", run, name, *takes(voices, "s07", "123")).code == 0
    accepted, rejected = (sorilab("verify", run, name, path) for path in (own, other))
    assert (accepted.code, accepted.out[:6], rejected.code, rejected.out[:6]) == (
        0,
        "accept",
        1,
        "reject",
    )
    assert sorilab("identify", run, own).out == f"{name}\n"
    assert sorilab("speakers", run, "--remove", "s03").out.splitlines() == [
        name,
        "s04",
        "s05",
        "s06",
    ]
    assert sorilab("verify", run, "s03", own).refused("not enrolled")
    assert name not in sorilab("speakers", run, "--remove", name).out
    assert sorilab("recognize", run, own).refused("task=recognition")


@pytest.mark.parametrize(
    "model",
    [
        "coil_cohort trainer.max_epochs=9",
        "gmm_ubm",
        "hmm",
        "vq_hmm",
        "hcnn trainer.max_epochs=3",
        f"rwcnn {QUICK_NET}",
    ],
)
def test_every_family_enrols_with_its_corpus_gone(tmp_path, voices, model):
    corpus = shutil.copytree(voices, tmp_path / "corpus")
    table = manifest(tmp_path / "m.csv", voice_rows(corpus)[:84])
    train(
        tmp_path / "run",
        f"model={model} task=verification data=as_is corpus=manifest corpus.root={table}",
    )
    shutil.rmtree(corpus)
    clips = sorted(voices.glob("s07/[012]_*.wav"))
    package.load(tmp_path / "run").enroll("new", clips)
    loaded = package.load(tmp_path / "run")
    own, others = (
        [loaded.verify("new", x).score for x in paths]
        for paths in (clips, voices.glob("s00/[012]_*"))
    )
    assert np.median(own) > np.median(others)


def test_arrays_and_files_of_any_form_score_alike(run, voices, tmp_path):
    loaded, path = package.load(run), string(voices, "s04", tmp_path / "a.wav")
    samples, expected = soundfile.read(path, dtype="int16")[0], loaded.verify("s04", path).score
    for array in (samples, samples / 32768, np.stack([samples] * 2), np.stack([samples] * 2).T):
        assert loaded.verify("s04", array, RATE).score == expected
    higher = scipy.signal.resample_poly(samples / 32768, 3, 1)
    assert loaded.verify("s04", higher, 3 * RATE).score == pytest.approx(expected, abs=0.03)
    with pytest.raises(UserError, match="almost silent as int64"):
        loaded.verify("s04", samples.tolist(), RATE)
    assert loaded.verify("s04", np.stack([samples, -samples]), RATE).score == expected
    with pytest.raises(UserError, match="sample_rate"):
        loaded.verify("s04", samples)


@pytest.mark.parametrize(
    "samples", [[], np.zeros(8000), np.full(8000, np.nan), np.arange(500) % 7 / 9]
)
def test_broken_audio_is_never_accepted(run, tmp_path, sorilab, samples):
    soundfile.write(tmp_path / "bad.wav", samples, RATE, "FLOAT")
    assert sorilab("verify", run, "s04", tmp_path / "bad.wav", "--threshold", "-1000").refused(
        "bad.wav"
    )


def test_the_threshold_comes_from_validation_trials(run):
    trials = pd.read_csv(run / "validation.csv")
    assert set(trials["utterance"]).isdisjoint(pd.read_csv(run / "scores.csv")["utterance"])
    impostors = trials.loc[trials["target"] == 0, "score"]
    assert (impostors > package.load(run).threshold(false_accept=25) + 1e-12).mean() == 0.25


def test_two_enrolments_at_once_both_survive(run, voices):
    loaded = {name: package.load(run) for name in ("s00", "s07")}
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda name: loaded[name].enroll(name, takes(voices, name, "1")), loaded))
    assert {"s00", "s07"} < set(loaded["s00"].speakers())


def test_recognize_answers_for_the_good_files_and_names_the_bad(recogniser, voices, sorilab):
    paths = [voices / f"s00/{digit}_1.wav" for digit in range(10)]
    outcome = sorilab("recognize", recogniser, *paths, "gone.wav")
    assert outcome.out.splitlines() == [f"{path}\t{digit}" for digit, path in enumerate(paths)]
    assert outcome.refused("gone.wav: no such file")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["model=coil_tuned", "model=hmm", QUICK_TCRESNET])
def test_threads_that_share_a_run_get_the_answers_of_one(tmp_path, voices, model):
    loaded = package.load(train(tmp_path, f"{model} task=verification data=digits1"))
    trials = [(name, path) for name in loaded.speakers() for path in takes(voices, "s07", "1")]
    expected = [loaded.verify(*each).score for each in trials]
    with ThreadPoolExecutor(4) as pool:
        enrolling = [pool.submit(loaded.enroll, x, takes(voices, "s00", "1")) for x in "ab"]
        assert list(pool.map(lambda each: loaded.verify(*each).score, trials * 3)) == expected * 3
        assert [each.result().name for each in enrolling] == ["a", "b"]
    assert {"a", "b"} < set(loaded.speakers())
