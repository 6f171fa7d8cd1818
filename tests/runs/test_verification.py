"""The guard, calibration and rejection, on synthetic voices and on the same through a telephone."""

import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import soundfile
from making import QUICK_TCRESNET, RATE, hiss, manifest, train, voice_rows, vowel

import sorilab as package
from sorilab.checkpoint import load_checkpoint, save_checkpoint
from sorilab.corpora import read_asc, read_manifest, read_synthetic
from sorilab.errors import UserError
from sorilab.runtime.guard import _peer_thresholds
from sorilab.trained.calibration import _without_same_voice

USERS, LOCALS = [f"u{n}" for n in range(6)], [f"l{n}" for n in range(8)]
MANIFEST = "data=as_is corpus=manifest corpus.root="


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    """Other voices, band-limited at 8 kHz over a hum: <users|locals>/<name>/<digit>_<take>.wav."""
    folder, utterances = tmp_path_factory.mktemp("calls"), read_synthetic(14, 2, seed=5).utterances
    names = dict(zip(sorted({x.speaker for x in utterances}), USERS + LOCALS, strict=True))
    band = scipy.signal.butter(4, (400, 3000), "bandpass", fs=8000, output="sos")
    for each in utterances:
        name = names[each.speaker]
        samples = scipy.signal.sosfilt(
            band, scipy.signal.resample_poly(each.read().samples[0], 1, 2)
        )
        samples += 0.002 * np.sin(np.arange(len(samples)) * 0.7)
        path = (
            folder
            / ("users" if name in USERS else "locals")
            / name
            / f"{each.text}_{each.take}.wav"
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, samples, 8000)
    return folder


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    small = (
        "corpus=synthetic corpus.speakers=20 corpus.takes=4 model.mixtures=32 model.channel=kept"
    )
    return train(tmp_path_factory.mktemp("trained"), f"model=gmm_ubm data=digits1 {small}")


@pytest.fixture
def run(trained, tmp_path):
    return package.load(shutil.copytree(trained, tmp_path / "run"))


def enrol(run, calls, users=USERS):
    for user in users:
        run.enroll(user, sorted(calls.glob(f"users/{user}/*_1.wav")))


def tried(run, calls, users=USERS):
    """Verdicts [clips, users], and which are targets."""
    paths = sorted(calls.glob("users/*/*_2.wav"))
    verdicts = run.verify_all(paths, names=users, false_accept=1)
    table = np.array([[each[user] for user in users] for each in verdicts])
    return table, np.array([[path.parent.name == user for user in users] for path in paths])


@pytest.mark.slow
def test_on_another_channel_the_bare_threshold_fails_and_verify_does_not(run, calls, capsys):
    enrol(run, calls)
    capsys.readouterr()
    verdicts, targets = tried(run, calls)
    bare = np.vectorize(lambda each: each.score)(verdicts) > run.threshold(1)
    assert bare[~targets].mean() > 0.5
    assert verdicts.astype(bool)[~targets].mean() <= 0.03 < verdicts.astype(bool)[targets].mean()
    assert all("calibrate" in each.reason and each.llr is None for each in verdicts.ravel())
    tried(run, calls)
    assert capsys.readouterr().err.count("sorilab calibrate") == 1
    one = run.verify("u0", calls / "users/u0/0_2.wav", false_accept=1)
    assert (one.score, one.threshold) == pytest.approx(
        (verdicts[0, 0].score, verdicts[0, 0].threshold), rel=1e-3
    )


def without_stand_ins(run):
    """As an earlier release stored its enrolments."""
    for path in run.path.glob("enrolments/*.ckpt"):
        content = load_checkpoint(path)
        del content["voices"][""]["stand_ins"]
        save_checkpoint(path, content)
    return package.load(run)


@pytest.mark.slow
def test_a_lone_user_s_impostors_there_are_kept_out_by_the_stored_threshold(run, calls):
    for user in USERS[:3]:
        enrol(run, calls, [user])
        verdicts, targets = tried(package.load(run), calls, [user])
        assert {x.threshold for x in verdicts.ravel()} == {run.threshold(1, name=user)}
        bare = np.vectorize(lambda each: each.score)(verdicts) > run.threshold(1)
        assert verdicts.astype(bool)[~targets].mean() <= 0.05 and bare[~targets].mean() > 0.5
        run.remove(user)


def test_enrolling_says_what_to_expect_and_a_given_threshold_is_obeyed(run, calls, sorilab):
    outcome = sorilab("enroll", run.path, "u0", *sorted(calls.glob("users/u0/[0-4]_1.wav")))
    assert outcome.out == "Enrolled u0 from 5 recording(s).\n"
    for phrase in (f"{run.threshold(1, name='u0'):.4f}", "of 5", "words", "day", "calibrate"):
        assert phrase in outcome.err
    assert run.threshold(0.1, name="u0") > run.threshold(10, name="u0") > run.threshold(10)
    command = "verify", run.path, "u0", calls / "users/u0/0_2.wav", "--threshold"
    assert [sorilab(*command, x).code for x in (run.threshold(), 1000)] == [0, 1]


@pytest.mark.parametrize("words", [1, 10])
def test_one_recording_short_or_long_does_not_fail_open(run, calls, words):
    paths = sorted(calls.glob("users/u0/*_1.wav"))[:words]
    run.enroll("u0", np.hstack([soundfile.read(each)[0] for each in paths]), 8000)
    verdicts, targets = tried(run, calls, ["u0"])
    assert np.isfinite(run.threshold(1, name="u0"))
    assert verdicts.astype(bool)[~targets].mean() <= 0.2


def test_an_earlier_release_s_enrolment_gets_its_threshold_from_its_recordings(run, calls):
    enrol(run, calls, ["u0"])
    run.enroll("u1", [soundfile.read(x)[0] for x in sorted(calls.glob("users/u1/*_1.wav"))], 8000)
    own, older = run.threshold(1, name="u0"), without_stand_ins(run)
    verdicts = tried(older, calls, USERS[:2])[0][0]
    assert [x.threshold for x in verdicts] == pytest.approx([own, np.inf], rel=1e-3)
    assert "enrols on it again" in verdicts[1].reason


def test_real_peers_raise_an_own_threshold_that_they_pass(run, calls, monkeypatch):
    enrol(run, calls, USERS[:4])
    monkeypatch.setattr("sorilab.runtime.stand_ins._WEIGHTS", (0, 0, 0, 0))
    verdicts, targets = tried(run, calls, ["u0"])
    bare = np.vectorize(lambda each: each.score)(verdicts) > run.threshold(1, name="u0")
    assert verdicts.astype(bool)[~targets].mean() < 0.15 and bare[~targets].mean() > 0.5


def test_peers_of_another_channel_do_not_vouch_for_an_enrolment(run, calls, voices):
    for number in range(4):
        run.enroll(f"near{number}", sorted(voices.glob(f"s0{number}/*_1.wav")))
    enrol(run, calls, ["u0"])
    thresholds = {x.threshold for x in tried(run, calls, ["u0"])[0].ravel()}
    assert thresholds == {run.threshold(1, name="u0")}


@pytest.mark.slow
def test_a_real_lone_user_of_another_corpus_is_let_in_and_their_impostors_are_not(tmp_path, shared):
    listed = read_manifest(str(shared / "corpora/commands/speakers.csv")).utterances
    some = sorted({x.speaker for x in listed})[::2]
    table = manifest(
        tmp_path / "m.csv",
        [(x.path, x.speaker, x.text, x.split) for x in listed if x.speaker in some],
    )
    asked = f"model=gmm_ubm model.mixtures=64 task=verification {MANIFEST}{table}"
    run = package.load(train(tmp_path / "run", asked))
    clips = read_asc(shared / "corpora/asc").utterances
    users = sorted({x.speaker for x in clips if x.split == "train"})[:8]
    tested = [x for x in clips if x.speaker in users and int(x.take) == 9]
    found = []
    for user in users:
        run.enroll(user, [x.path for x in clips if x.speaker == user and int(x.take) == 1][:5])
        verdicts = run.verify_all([x.path for x in tested], names=[user], false_accept=1)
        found += [
            (x.speaker == user, each[user].accepted, each[user].score > run.threshold(1))
            for x, each in zip(tested, verdicts, strict=True)
        ]
        run.remove(user)
    own, accepted, bare = np.array(found).T
    assert accepted[~own].mean() <= 0.05 < bare[~own].mean() and accepted[own].mean() > 0.3


def test_the_run_s_own_audio_keeps_its_threshold_and_gets_a_likelihood_ratio(run):
    utterances = read_synthetic(20, 4).utterances
    name, other = run.speakers()[:2]
    clips = [each for each in utterances if each.speaker == name and each.take == "4"]
    verdicts = run.verify_all(clips, names=[name, other])
    assert {(x.threshold, x.reason) for each in verdicts for x in each.values()} == {
        (run.threshold(), "")
    }
    assert (
        np.median([x[name].llr for x in verdicts]) > 0 > np.median([x[other].llr for x in verdicts])
    )


@pytest.mark.parametrize("peers", [3, 8, 30])
def test_an_impostor_passes_the_peers_threshold_at_the_rate_asked(peers):
    random = np.random.default_rng(peers)
    scores = random.normal(
        random.normal(0, 5, 40_000), random.uniform(1, 3, 40_000), (peers + 1, 40_000)
    )
    assert 0.6 < 100 * np.mean(scores[0] > _peer_thresholds(list(scores[1:]), 40_000, 1)) < 1.2


def test_a_run_that_lacks_the_record_of_its_audio_answers_with_a_warning(run, calls, capsys):
    content = load_checkpoint(run.path / "model.ckpt")
    del content["acoustics"]
    save_checkpoint(run.path / "model.ckpt", content)
    enrol(older := package.load(run), calls, ["u0"])
    verdicts, targets = tried(older, calls, ["u0"])
    assert verdicts.astype(bool)[~targets].mean() <= 0.05
    assert "no record of how its audio sounded" in capsys.readouterr().err


def test_calibration_keeps_every_enrolment_and_can_be_undone(run, calls, tmp_path, sorilab):
    enrol(run, calls, USERS[:4])
    arrays = [soundfile.read(x)[0] for x in sorted(calls.glob("users/u4/*_1.wav"))]
    run.enroll("u4", arrays, 8000)
    checkpoint, before = (run.path / "model.ckpt").read_bytes(), tried(run, calls, USERS[:5])[0]
    outcome = sorilab("calibrate", run.path, calls / "locals", "--false-accept", "0.1")
    assert outcome.code == 0 and "learnt anew" in outcome.out and "too few" in outcome.out
    assert "Expected misses" in outcome.out and "recordings of u4 are not at hand" in outcome.err
    enrol(run, calls, ["u5"])
    verdicts, targets = tried(run, calls)
    accepted = verdicts.astype(bool)
    assert accepted[~targets].mean() <= 0.05 and accepted[targets].mean() > 0.4
    assert run.identify(calls / "users/u5/3_2.wav") == "u5"
    assert sorilab("calibrate", run.path, "--undo").code == 0
    after = tried(run, calls, USERS[:5])[0]
    assert [x.score for x in after.ravel()] == pytest.approx(
        [x.score for x in before.ravel()], abs=1e-4
    )
    assert (run.path / "model.ckpt").read_bytes() == checkpoint and "u5" in run.speakers()
    assert sorilab("calibrate", run.path, "--undo").refused("no calibration")


def test_a_calibration_that_fails_or_is_only_tried_changes_nothing(
    run, calls, tmp_path, monkeypatch
):
    rows = [(x, x.parent.name, "", "") for x in sorted(calls.glob("locals/l[0-3]/*"))]
    before, table = run.threshold(1), manifest(tmp_path / "m.csv", rows)
    assert run.calibrate(table, dry_run=True).method == "threshold"
    with pytest.raises(UserError, match="needs 3 speakers"):
        run.calibrate(manifest(tmp_path / "few.csv", rows[:40]))
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError("disk full")))
    with pytest.raises(OSError, match="disk full"):
        run.calibrate(table)
    assert package.load(run).threshold(1) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        "model=coil_tuned",
        "model=hmm",
        QUICK_TCRESNET,
        "model=fusion model.members=[gmm_ubm,vq_hmm]",
    ],
)
def test_every_family_calibrates(tmp_path, calls, model):
    run = package.load(train(tmp_path / "run", f"{model} task=verification data=digits1"))
    rows = [(x, x.parent.name, x.name[0], "") for x in sorted(calls.glob("locals/l[0-6]/[0-2]_*"))]
    expected = run.calibrate(manifest(tmp_path / "m.csv", rows), false_accept=10)
    assert run.threshold(10) == expected.threshold and expected.false_accepts.value <= 10
    enrol(run, calls, USERS[:2])
    verdicts, targets = tried(package.load(run), calls, USERS[:2])
    scores = np.vectorize(lambda each: each.score)(verdicts)
    assert np.isfinite(scores).all() and scores[targets].mean() > scores[~targets].mean()


def test_similarity_is_symmetric_and_enrols_nobody(run, voices):
    def joined(speaker, take):
        return np.concatenate(
            [soundfile.read(x)[0] for x in sorted(voices.glob(f"{speaker}/*_{take}.wav"))]
        )

    one, again, other = joined("s00", 1), joined("s00", 2), joined("s01", 2)
    assert (
        run.similarity(one, again, RATE)
        == run.similarity(again, one, RATE)
        > run.similarity(one, other, RATE)
    )
    assert not (run.path / "enrolments").exists()


NOISES = {
    "hiss": hiss(1, 0.05),
    "hum": np.sin(np.arange(RATE) * 0.05).astype("f4") / 9 + hiss(1, 0.001),
    "buzz": np.sign(vowel(1)) / 9,
    "knock": hiss(1, 0.001) + hiss(1, 0.3, 1) * np.exp(-np.abs(np.arange(RATE) - 8000) / 150),
}


@pytest.mark.parametrize("noise", NOISES)
def test_a_noise_is_nobody_and_no_word(trained, recogniser, tmp_path, sorilab, noise):
    soundfile.write(path := tmp_path / "noise.wav", NOISES[noise], RATE)
    assert sorilab("identify", trained, path, "--reject")[:2] == (1, "")
    assert sorilab("recognize", recogniser, path, "--reject")[:2] == (1, f"{path}\t\n")
    assert sorilab("recognize", recogniser, path)[:2] == (1, f"{path}\t\n")


@pytest.mark.slow
@pytest.mark.parametrize("task", ["identification", "verification"])
def test_a_real_stranger_is_seldom_named_and_the_enrolled_usually_are(tmp_path, shared, task):
    clips = [x for x in read_asc(shared / "corpora/asc").utterances if x.text in ("one", "seven")]
    rows = [(x.path, x.speaker, x.text, x.take) for x in clips if x.split == "train"]
    table = manifest(tmp_path / "m.csv", rows, "path,speaker,text,take")
    run = package.load(train(tmp_path / "run", f"model=gmm_ubm task={task} {MANIFEST}{table}"))
    last, names = [x for x in clips if int(x.take) > 8], run.speakers()
    assert (
        np.mean(
            [run.identify(x.path, reject=True) == x.speaker for x in last if x.speaker in names]
        )
        > 0.75
    )
    assert np.mean([not run.identify(x.path, reject=True) for x in last if x.split == "val"]) > 0.6


@pytest.mark.parametrize("data", ["digits1", "digits4 data.strings=6"])
def test_the_threshold_for_words_turns_away_the_share_asked_of_held_out_clips(
    tmp_path, voices, data
):
    table = manifest(tmp_path / "m.csv", voice_rows(voices, digits="01234567"))
    run = package.load(
        train(tmp_path / "run", f"model=hmm data={data} corpus=manifest corpus.root={table}")
    )
    held = load_checkpoint(run.path / "model.ckpt")["confidences"]
    assert len(held) == len(pd.read_csv(run.path / "validation.csv"))
    known, unknown = (
        [run.answer(x, false_reject=25) for x in voices.glob(f"s00/[{d}]_*")] for d in ("0-7", "89")
    )
    assert 0.1 < np.mean(held <= known[0].threshold) <= 0.25
    assert np.median([x.confidence for x in known]) > np.median([x.confidence for x in unknown])


def test_one_voice_under_two_names_does_not_set_the_threshold():
    pairs = [(a, b) for a in "abcde" for b in "abcde" for _ in range(10)]
    trials = pd.DataFrame(pairs, columns=["speaker", "claimed"])
    trials["target"] = 1 * (trials["speaker"] == trials["claimed"])
    trials["score"] = np.random.default_rng(0).normal(10 * trials["target"])
    assert len(_without_same_voice(trials)) == 250
    trials.loc[(trials["speaker"] + trials["claimed"]).isin(["ab", "ba"]), "score"] += 10
    kept = _without_same_voice(trials)
    assert len(kept) == 230 and kept["score"][kept["target"] == 0].max() < 5
