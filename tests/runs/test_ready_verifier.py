"""A run with no corpus. Its back-end has heard these corpora, so this tests no accuracy."""

import json
import shutil
from dataclasses import asdict

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import scipy.signal
import soundfile
from making import RATE, hiss, manifest, metric, nearly, train

import sorilab as package
from sorilab.corpora import read_asc, read_manifest
from sorilab.frontends.encoders.voiceprints import Voiceprints
from sorilab.runtime.audio.speech import find_speech
from sorilab.runtime.errors import UserError
from sorilab.runtime.verdicts import Opinion, llr_bound, verdict_on
from sorilab.runtime.voiceprints import narrowness


@pytest.fixture(scope="module")
def said(shared):
    """Gives the ten digits of a speaker's take."""
    clips = read_asc(shared / "corpora/asc").utterances
    names = sorted({each.speaker for each in clips})
    return lambda n, take: [x.path for x in clips if (x.speaker, int(x.take)) == (names[n], take)]


@pytest.fixture(scope="module")
def created(said, tmp_path_factory):
    run = package.create(tmp_path_factory.mktemp("created") / "the door, 1=2", speakers=True)
    for number, name in enumerate(("ann", "bo b")):
        run.enroll(name, said(number, 1)[:5])
    return run


@pytest.fixture
def door(created, tmp_path):
    return package.load(shutil.copytree(created, tmp_path / "door"))


def test_it_verifies_and_identifies_with_no_corpus(door, said, sorilab):
    claims = (said(number, 2)[5:] for number in range(3))
    outcomes = [sorilab("verify", door.path, "ann", *each, "--together") for each in claims]
    assert [(x.code, x.out.split()[0]) for x in outcomes] == [(0, "accept"), *[(1, "reject")] * 2]
    words = [np.hstack([soundfile.read(x)[0] for x in said(n, 2)[5:]]) for n in range(3)]
    assert [door.identify(x, RATE, reject=True) for x in words] == ["ann", "bo b", ""]
    assert door.similarity(*said(0, 3)[:2]) > door.similarity(said(0, 3)[0], said(1, 3)[0])


def test_create_overwrites_nothing_and_nothing_overwrites_it(door, tmp_path, sorilab):
    assert sorilab("create", door.path, "--speakers").refused("exists")
    assert sorilab("create", tmp_path / "new").refused("--speakers")
    assert sorilab("train", "model=ready_verifier", f"out={door.path}").refused("Choose another")
    assert sorilab("compare", door.path).refused("no results")
    assert sorilab("calibrate", door.path, tmp_path).code == 2
    assert package.load(door).speakers() == ["ann", "bo b"] and not (tmp_path / "new").exists()


def test_one_word_can_be_undecided_and_saying_more_settles_it(door, said, sorilab):
    words = [soundfile.read(x)[0] for take in (2, 3) for x in said(0, take)]
    halves = [each[: find_speech(each, RATE).start + 3500] for each in words]
    verdicts = [door.verify("ann", each, RATE) for each in halves]
    unsure = [x for x, verdict in zip(halves, verdicts, strict=True) if verdict.undecided]
    assert unsure and all(x.more_seconds >= 1 and not x for x in verdicts if x.undecided)
    soundfile.write(path := door.path.parent / "half.wav", unsure[0], RATE, "FLOAT")
    outcome = sorilab("verify", door.path, "ann", path)
    assert outcome.code == 1 and outcome.out.startswith("undecided") and "s more" in outcome.err
    assert door.verify("ann", [path, *said(0, 4)[:5]])


def test_a_recording_given_twice_and_a_noise_add_nothing_to_a_claim(door, said, tmp_path):
    soundfile.write(noise := tmp_path / "noise.wav", hiss(3, 0.05), RATE)
    alone = door.verify("ann", word := said(0, 2)[0])
    assert door.verify("ann", [word] * 5 + [noise]).score == pytest.approx(alone.score, abs=1e-3)
    refused = door.verify("ann", noise)
    assert not (refused or refused.undecided) and refused.reason == "No voice was heard."


def test_enroll_refuses_too_little_adds_more_and_returns_what_it_prints(door, said, sorilab):
    assert sorilab("enroll", door.path, "cy", *said(2, 1)[:1] * 3).refused("too little")
    assert sorilab("enroll", door.path, "cy", *said(2, 1), "--add").refused("nothing to add to")
    outcome = sorilab("enroll", door.path, "cy", *said(2, 1)[:3])
    first = door.enroll("cy", said(2, 1)[:3], replace=True)
    assert outcome.out == f"{first}\n" and first.advice in outcome.err
    before = door.verify("cy", said(2, 3)[5:]).score
    assert door.enroll("cy", said(2, 2), add=True).seconds > first.seconds + 3
    assert door.verify("cy", said(2, 3)[5:]).score > before and len(door.files_of("cy")) == 13
    with pytest.raises(UserError, match="these very recordings"):
        door.enroll("cy", said(2, 2), add=True)


def test_the_measures_ignore_level_and_pauses_and_find_a_telephones_band(said):
    word = soundfile.read(said(0, 1)[0], dtype="float32")[0]
    narrow = scipy.signal.resample_poly(scipy.signal.resample_poly(word, 1, 2), 2, 1)
    paused = np.hstack([word, hiss(5, 1e-5), word])
    frames = np.vstack(Voiceprints().extract_frames([word, word / 100, paused, narrow]))
    np.testing.assert_allclose(frames[1], frames[0], atol=0.02)
    assert frames[2, -2] == pytest.approx(2 * frames[0, -2], rel=0.3)
    assert narrowness(frames)[0] == 0 < narrowness(frames)[3]


@pytest.mark.parametrize("percent", [0.1, 1, 5])
def test_calibrated_impostors_pass_the_bound_at_most_at_the_rate_asked(percent):
    normal, bound = np.random.default_rng(0).normal(size=400_000), llr_bound(percent)
    rates = [100 * np.mean(d * normal - d * d / 2 > bound) for d in np.arange(1, 8, 0.25)]
    assert max(rates) == pytest.approx(percent, rel=0.1)


@pytest.mark.parametrize(
    ("model", "ready", "seconds", "decision"),
    [
        (3, 3, 1, "accept"),
        (3, None, 1, "accept"),
        (3, 0, 1, "undecided"),
        (0, 3, 1, "undecided"),
        (0, -3, 1, "reject"),
        (-3, 3, 1, "reject"),
        (3, 0, 20, "reject"),
        (3, 3, 0, "reject"),
        (np.nan, 3, 1, "reject"),
    ],
)
def test_a_claim_needs_every_verifier_that_has_a_say(model, ready, seconds, decision):
    opinions = (None if x is None else Opinion(x, 2, -2) for x in (model, ready))
    verdict = verdict_on(*opinions, seconds)
    assert (verdict.accepted, verdict.undecided) == (decision == "accept", decision == "undecided")


def test_it_is_a_model_in_any_table_and_a_created_run_can_be_evaluated(door, said, tmp_path):
    rows = [
        (path, f"p{number}", "", "train" if number > 4 else "enrol" if take == 1 else "test")
        for number in range(2, 6)
        for take in (1, 2)
        for path in said(number, take)[:4]
    ]
    corpus = f"data=as_is corpus=manifest corpus.root={manifest(tmp_path / 'm.csv', rows)}"
    trained = train(tmp_path / "run", f"model=ready_verifier {corpus}")
    again = package.evaluate(door, corpus, out=tmp_path / "again")
    assert metric(trained, "eer") == pytest.approx(metric(again.path, "eer"))
    trial = pd.read_csv(trained / "scores.csv").iloc[0]
    path = next(row[0] for row in rows if row[0].as_posix().endswith(trial["utterance"]))
    verdict = package.load(trained).verify(trial["claimed"], path)
    assert verdict.score == pytest.approx(trial["score"], abs=1e-2) and metric(trained, "eer") < 20


@pytest.fixture(scope="module")
def meeting(shared, tmp_path_factory):
    """A run that knows two readers, and their turns with a stranger's, 0.3 s apart."""
    folder = tmp_path_factory.mktemp("meeting")
    run = package.create(folder / "run", speakers=True)
    clips = read_manifest(str(shared / "corpora/libri/speech.csv")).utterances
    sentences, readers = {}, sorted({each.speaker for each in clips})
    for name, speaker in zip(("a a", "b", "unknown"), readers, strict=False):
        own = (x.read().samples[0] for x in clips if x.speaker == speaker)
        long = (x[find_speech(x, RATE)] for x in own if len(x) > 7 * RATE)
        sentences[name] = [next(long) for _ in range(3)]
    for name in ("a a", "b"):
        run.enroll(name, sentences[name].pop(), RATE)
    order = ["a a", "b", "unknown", "a a", "unknown", "b"]
    turns = [np.hstack([sentences[x].pop()[: 37 * RATE // 10], hiss(0.3, 3e-4)]) for x in order]
    soundfile.write(folder / "a meeting.wav", np.hstack(turns), RATE)
    return run, folder / "a meeting.wav", order


def test_listen_finds_each_change_of_speaker_and_writes_rttm(meeting, sorilab):
    run, path, order = meeting
    printed = sorilab("listen", run.path, path, "--rttm", "--unknown").out
    lines = [each.split() for each in printed.splitlines()]
    assert {(*x[:3], len(x)) for x in lines} == {("SPEAKER", "a_meeting", "1", 10)}
    for number, name in enumerate(order):
        spans = [(float(x[3]), float(x[4])) for x in lines if x[7] == name.replace(" ", "_")]
        assert sum(np.ptp(np.clip([x, x + y], 4 * number, 4 * number + 4)) for x, y in spans) > 2.8
    stream, blocks = run.stream(RATE), np.array_split(soundfile.read(path)[0], 77)
    finds = [x for block in blocks for x in stream.feed(block)] + stream.finish()
    known = [float(x[3]) for x in lines if x[7] != "unknown"]
    assert [x.start for x in finds] == pytest.approx(known, abs=0.006)


@pytest.mark.slow
def test_its_file_enrols_verifies_and_listens_as_it_does(meeting, said, tmp_path):
    run, path = package.load(shutil.copytree(meeting[0], tmp_path / "run")), meeting[1]
    run.enroll("ann", said(0, 1))
    package.export(run, tmp_path / "door.onnx")
    file = package.load(tmp_path / "door.onnx")
    assert [x.word for x in file.listen(path)] == [x.word for x in run.listen(path)]
    for each in (run, file):
        each.enroll("cy", said(2, 1)[:5])
        each.enroll("ann", said(0, 2), add=True)
    claims = [said(0, 3)[0], said(2, 3)[:4]]
    for ours, theirs in zip(run.verify_all(claims), file.verify_all(claims), strict=True):
        for name, verdict in ours.items():
            assert asdict(theirs[name]) == nearly(asdict(verdict), abs=0.02)
    session = onnxruntime.InferenceSession(tmp_path / "door.onnx")
    metadata = session.get_modelmeta().custom_metadata_map
    samples = np.hstack([soundfile.read(x, dtype="float32")[0] for x in said(0, 4)])
    scores = session.run(None, {"samples": samples[None]})[0][0]
    passed = scores > json.loads(metadata["thresholds"])
    assert np.array(json.loads(metadata["classes"]))[passed].tolist() == ["ann"]


@pytest.mark.slow
def test_it_can_be_exported_with_nobody_in_it(said, tmp_path):
    package.export(package.create(tmp_path / "run", speakers=True), tmp_path / "door.onnx")
    (file := package.load(tmp_path / "door.onnx")).enroll("ann", said(0, 1))
    assert [bool(file.verify("ann", said(number, 2))) for number in (0, 1)] == [True, False]
