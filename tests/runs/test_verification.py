"""Trained verifiers and rejection, on synthetic voices and on the same through a telephone."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import soundfile
from making import QUICK_TCRESNET, RATE, hiss, manifest, record, train, voice_rows, vowel

import sorilab as package
from sorilab.corpora import read_asc, read_manifest, read_synthetic
from sorilab.downloads.weights import CAMPPLUS
from sorilab.runs.scorer import SystemScorer
from sorilab.runtime.enrolments import Store
from sorilab.runtime.errors import UserError
from sorilab.runtime.thresholds import HeldOut
from sorilab.stored.checkpoint import load_checkpoint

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
        "corpus=synthetic corpus.speakers=40 corpus.takes=4 model.mixtures=32 model.channel=kept"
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
    paths = sorted(calls.glob("users/*/[0-3]_2.wav"))
    verdicts = run.verify_all(paths, names=users, false_accept=1)
    table = np.array([[each[user] for user in users] for each in verdicts])
    return table, np.array([[path.parent.name == user for user in users] for path in paths])


@pytest.fixture
def no_weights(monkeypatch):
    """Call it to take CAM++ away."""
    return lambda: monkeypatch.setattr(type(CAMPPLUS), "_packaged", lambda _: [])


def test_a_later_speaker_is_accepted_only_if_the_ready_verifier_agrees(run, calls, tmp_path):
    ready, found = package.create(tmp_path / "ready", speakers=True), []
    for each in (run, ready):
        enrol(each, calls, ["u0"])
    for path in sorted(calls.glob("users/*/[01]_2.wav")):
        found.append(verdict := run.verify("u0", path))
        alone = ready.verify("u0", path)
        assert verdict.accepted == (verdict.score > verdict.threshold and alone.accepted)
        assert verdict.llr == pytest.approx(alone.score, abs=0.01)
    overruled = [x for x in found if x.score > x.threshold and not x]
    assert len(overruled) > 3 and all(x.reason for x in overruled)


def test_a_threshold_that_is_given_decides_alone(run, calls, sorilab):
    enrol(run, calls, ["u0"])
    command = "verify", run.path, "u0", calls / "users/u1/0_2.wav", "--threshold"
    assert [sorilab(*command, x).code for x in (-1000, 1000)] == [0, 1]


def as_released(run):
    """Its enrolments, with no voiceprint."""
    for path in run.path.glob("enrolments/*.json"):
        content = json.loads(path.read_text())
        del content["voiceprint"]
        path.write_text(json.dumps(content))
    return package.load(run)


def test_an_old_enrolment_is_made_safe_by_its_recordings_or_refused_by_name(run, calls, sorilab):
    enrol(run, calls, ["u0"])
    run.enroll("u1", [soundfile.read(x)[0] for x in sorted(calls.glob("users/u1/*_1.wav"))], 8000)
    before, older = run.verify("u0", clip := calls / "users/u0/0_2.wav"), as_released(run)
    assert older.verify("u0", clip).llr == pytest.approx(before.llr, abs=1e-3)
    assert sorilab("verify", run.path, "u1", clip).refused("'u1'", "--replace")
    assert older.identify(calls / "users/u1/0_2.wav") == "u1"


def test_without_the_weights_a_later_speaker_is_refused_with_the_cure(
    run, calls, sorilab, no_weights
):
    enrol(run, calls, ["u0"])
    no_weights()
    enrol(run, calls, ["u1"])
    clip = calls / "users/u0/0_2.wav"
    for name in ("u0", "u1"):
        assert sorilab("verify", run.path, name, clip).refused("SORILAB_WEIGHTS", "calibrate")
    assert sorilab("verify", run.path, run.speakers()[0], clip).code < 2
    run.calibrate(calls / "locals")
    assert sorilab("verify", run.path, "u1", clip).refused("too few")
    assert sorilab("verify", run.path, "u1", clip, "--false-accept", 2).code < 2


def test_a_rate_that_the_trials_cannot_show_is_refused(run, calls):
    enrol(run, calls, ["u0"])
    own = run.speakers()[0]
    assert run.threshold(name=own) == run.threshold(1) > run.threshold(10)
    for name, rate in ((own, 0.01), (own, 0), ("u0", 0.01), ("u0", 100)):
        with pytest.raises(UserError, match=r"too few|above 0 and below 100"):
            run.verify(name, calls / "users/u0/0_2.wav", false_accept=rate)


@pytest.mark.parametrize(
    ("trials", "pairs", "lowest"), [(1000, 400, 0.1), (30, 400, 3.4), (9000, 6, 6.7), (1, 1, 50)]
)
def test_the_lowest_rate_is_set_by_trials_or_by_pairs_of_speakers(trials, pairs, lowest):
    assert HeldOut(np.ones(5), np.zeros(trials), pairs=pairs).lowest_rate == lowest


def test_adding_recordings_gives_the_model_of_them_all(run, calls, sorilab):
    first, more = (sorted(calls.glob(f"users/u0/[{x}]_1.wav")) for x in ("0-4", "5-9"))
    run.enroll("whole", first + more)
    run.enroll("u0", first)
    assert "Added 5" in sorilab("enroll", run.path, "u0", *more, *first, "--add").out
    (verdicts,) = run.verify_all([calls / "users/u0/0_2.wav"], names=["whole", "u0"])
    assert verdicts["u0"].score == pytest.approx(verdicts["whole"].score, abs=1e-4)
    assert sorilab("enroll", run.path, run.speakers()[0], *more, "--add").refused("--replace")


def test_a_claim_scores_and_reads_nobody_else(run, calls, monkeypatch):
    enrol(run, calls, USERS[:3])
    read, scored = [], []
    load = Store.load
    monkeypatch.setattr(Store, "load", lambda *x: read.append(x[2]) or load(*x))
    fresh, score = package.load(run), SystemScorer.score
    monkeypatch.setattr(SystemScorer, "score", lambda *x: scored.append(len(x[2])) or score(*x))
    fresh.verify("u1", calls / "users/u1/0_2.wav")
    assert scored == [1] and [x.parent.name for x in read].count("enrolments") == 1


def test_a_team_of_four_is_told_to_create_and_all_are_safe_and_accepted(tmp_path, shared, sorilab):
    clips = [x for x in read_asc(shared / "corpora/asc").utterances if int(x.take) <= 3]
    names = sorted({x.speaker for x in clips})[:10]
    team = names[:4]
    rows = [(x.path, x.speaker, x.text, "") for x in clips if x.speaker in team and int(x.take) < 3]
    table = manifest(tmp_path / "m.csv", rows)
    asked = f"model=gmm_ubm model.mixtures=16 {MANIFEST}{table} out={tmp_path}/run"
    outcome, run = sorilab("train", *asked.split()), package.load(tmp_path / "run")
    background = record(run.path)["background"]
    assert "sorilab create" in outcome.err and all(name in outcome.err for name in background)
    assert sorted(background + run.speakers()) == team

    def said(name, take):
        return [x.path for x in clips if x.speaker == name and int(x.take) == take][:6]

    for name in background:
        run.enroll(name, said(name, 1))
    verdicts = run.verify_all([said(name, 3) for name in names], names=team)
    accepted = np.array([[*map(bool, each.values())] for each in verdicts])
    assert accepted.diagonal().all() and accepted.sum() <= 5
    run.remove(name := next(each for each in team if each not in background))
    assert name not in load_checkpoint(run.path / "model.ckpt")["voiceprints"]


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
    for clip, verdicts in zip(tested, run.verify_all(tested, names=users), strict=True):
        found += [(clip.speaker == k, bool(x), x.score > x.threshold) for k, x in verdicts.items()]
    own, accepted, bare = np.array(found).T
    assert accepted[~own].mean() <= 0.03 < 0.05 < bare[~own].mean() and accepted[own].mean() > 0.3


def test_the_run_s_own_audio_keeps_its_threshold_and_gets_a_likelihood_ratio(run):
    utterances = read_synthetic(40, 4).utterances
    name, other = run.speakers()[:2]
    clips = [each for each in utterances if each.speaker == name and each.take == "4"]
    verdicts = run.verify_all(clips, names=[name, other])
    for verdict in (x for each in verdicts for x in each.values()):
        assert verdict.accepted == (verdict.score > verdict.threshold == run.threshold())
    assert (
        np.median([x[name].llr for x in verdicts]) > 0 > np.median([x[other].llr for x in verdicts])
    )


def test_calibration_sets_the_threshold_of_later_speakers_and_can_be_undone(run, calls, sorilab):
    enrol(run, calls, USERS[:2])
    checkpoint, before = (run.path / "model.ckpt").read_bytes(), run.threshold(name="u0")
    outcome = sorilab("calibrate", run.path, calls / "locals", "--false-accept", "0.1")
    assert outcome.code == 0 and "Expected misses" in outcome.out and "too few" in outcome.out
    verdicts, targets = tried(run, calls, USERS[:2])
    scores = np.vectorize(lambda each: each.score)(verdicts)[~targets]
    assert np.mean(scores > run.threshold(name="u0")) < 0.1 and np.mean(scores > before) > 0.5
    assert run.threshold(name=run.speakers()[0]) == before
    assert sorilab("calibrate", run.path, "--undo").code == 0
    assert run.threshold(name="u0") == before
    assert (run.path / "model.ckpt").read_bytes() == checkpoint
    assert sorilab("calibrate", run.path, "--undo").refused("no calibration")


def test_a_calibration_that_fails_or_is_only_tried_changes_nothing(
    run, calls, tmp_path, monkeypatch
):
    rows = [(x, x.parent.name, "", "") for x in sorted(calls.glob("locals/l[0-3]/*"))]
    before, table = run.threshold(1), manifest(tmp_path / "m.csv", rows)
    assert run.calibrate(table, dry_run=True).speakers == 4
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
