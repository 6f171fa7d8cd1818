"""The files are run by onnxruntime alone, and held to the scores that the runs stored."""

import json
import shutil

import numpy as np
import onnx
import onnxruntime
import pytest
import soundfile
from making import QUICK_DATA, QUICK_NET, QUICK_TCRESNET, RATE, REPOSITORY, hiss, train

import sorilab as package
from sorilab.apps.selection.shortlist import shortlist
from sorilab.corpora import Corpus, Utterance
from sorilab.results.csv_files import read_csv
from sorilab.runs.scorer import SystemScorer
from sorilab.runtime.audio.resampling import resample
from sorilab.runtime.recordings import as_recording

FIXTURES = REPOSITORY / "tests/fixtures"
ONLY_NUMPY = """
from sorilab.frontends import Mfcc

class Doubled(Mfcc):
    def analyse(self, frames):
        return 2 * super().analyse(frames)
"""
GRU = """
import torch

class Net(torch.nn.Module):
    def __init__(self, features, counts=False):
        super().__init__()
        self.layer, self.counts = torch.nn.GRU(features, 8, batch_first=True), counts

    def forward(self, frames, lengths):
        steps = self.layer(frames)[0]
        return steps.sum(dim=1) / float(len(frames[0])) if self.counts else steps
"""


def opened(path):
    session = onnxruntime.InferenceSession(path)
    metadata = session.get_modelmeta().custom_metadata_map
    classes = json.loads(metadata["classes"])

    def scores(audio):
        samples = soundfile.read(audio, dtype="float32")[0][None]
        (found,) = session.run(None, {"samples": samples})
        assert found.shape == (1, len(classes))
        return dict(zip(classes, found[0].tolist(), strict=True))

    return metadata, scores


def on_voices(voices):
    return f"data=digits1 corpus=folder corpus.root={voices} trainer.max_epochs=3"


@pytest.mark.parametrize(
    "model",
    [
        "model=coil_cohort",
        "model=hcnn task=verification model.hidden=4",
        "model=vq_hmm task=verification model.normalization=t_norm",
        "model=gmm_ubm model.mixtures=8 model.normalization=cohort frontend.sample_rate=8000",
        f"{QUICK_TCRESNET} task=verification model.torch_frontend=true",
        f"model=rwcnn_tuned {QUICK_NET} model.speeds=[1]",
        pytest.param("model=linear task=verification frontend=whisper", marks=pytest.mark.slow),
        "model=fusion task=verification model.members=[coil_tuned,'hmm frontend.trim=true']",
    ],
)
def test_a_verifier_gives_the_scores_of_its_test(sorilab, tmp_path, voices, model):
    run = train(tmp_path / "run", f"{model} {on_voices(voices)}")
    assert sorilab("export", run, tmp_path / "a.onnx", "--false-accept", 15).code == 0
    metadata, scores = opened(tmp_path / "a.onnx")
    assert json.loads(metadata["threshold"]) == package.load(run).threshold(15)
    trials = read_csv(run / "scores.csv")
    for name in trials["utterance"].unique()[:6]:
        audio, own = voices / name, trials[trials["utterance"] == name]
        if json.loads(metadata["sample_rate"]) != RATE:
            soundfile.write(audio := tmp_path / "a.wav", at_8000(voices / name), 8000, "FLOAT")
        expected = dict(zip(own["claimed"], own["score"], strict=True))
        # A run's waveforms are cached in half precision.
        assert scores(audio) == pytest.approx(expected, abs=0.02 * np.ptp(own["score"]))


def at_8000(path):
    return resample(soundfile.read(path, dtype="float32")[0], RATE, 8000)


@pytest.mark.parametrize(
    "model",
    [
        "model=hmm model.lexicon=korean_digits",
        "model=fusion model.members="
        "['pretrained model.encoder=speech_embedding','hmm frontend.sample_rate=8000']",
        pytest.param("model=fusion", marks=pytest.mark.slow),
        "model=network model.net._target_=exported_gru.Net",
    ],
)
def test_a_recogniser_gives_the_words_of_its_test(tmp_path, voices, workplace, model, capfd):
    workplace("exported_gru", GRU)
    run = train(tmp_path / "run", f"{model} {on_voices(voices)}")
    assert package.export(run, tmp_path / "a.onnx", check=voices / "s00/1_1.wav") < 0.1
    capfd.readouterr()
    metadata, scores = opened(tmp_path / "a.onnx")
    assert not capfd.readouterr().err
    assert "threshold" not in metadata and metadata["task"] == "recognition"
    trials = read_csv(run / "scores.csv")[::4]
    found = [max(own := scores(voices / name), key=own.get) for name in trials["utterance"]]
    assert found == list(trials["hypothesis"])


@pytest.mark.parametrize("fixture", ["format_1/coil", "format_1_calibrated/calibrated"])
def test_later_enrolments_and_calibrations_travel(sorilab, tmp_path, fixture):
    run = shutil.copytree(FIXTURES / fixture, tmp_path / "run")
    audio = sorted((FIXTURES / fixture).parent.glob("*.flac"))
    package.load(run).enroll("민수", audio[:2])
    file = tmp_path / "a.onnx"
    assert sorilab("export", run, file, "--false-accept", 10, "--check", *audio).code == 0
    (metadata, scores), opened_run = opened(file), package.load(run)
    found, names = scores(audio[2]), json.loads(metadata["classes"])
    assert "민수" in names and sorted(names) == sorted(opened_run.speakers())
    # A program that has only the scores cannot ask the ready verifier about later speakers.
    unsafe = set() if "calibrated" in fixture else {"민수", "새 사람"}
    for name, threshold in zip(names, json.loads(metadata["thresholds"]), strict=True):
        if name in unsafe:
            assert threshold == 1e30
        else:
            verdict = opened_run.verify(name, audio[2], false_accept=10)
            assert (found[name] > threshold) == (verdict.score > verdict.threshold)
    assert package.load(file).threshold(name="민수") == opened_run.threshold(10, name="민수")


def test_the_best_score_is_identifys_speaker_where_a_calibration_left_two_scales(tmp_path, voices):
    run = shutil.copytree(FIXTURES / "format_1_calibrated/calibrated", tmp_path / "run")
    (opened_run := package.load(run)).enroll("later", sorted(voices.glob("s07/*_1.wav")))
    package.export(run, tmp_path / "a.onnx")
    metadata, scores = opened(tmp_path / "a.onnx")
    clips = sorted(voices.glob("*/[0-3]_2.wav"))
    named = [max(own := scores(each), key=own.get) for each in clips]
    assert "threshold" not in metadata and named == [*map(opened_run.identify, clips)]
    verdicts = opened_run.verify_all(clips, false_accept=10)
    assert named != [max(each, key=lambda name: each[name].score) for each in verdicts]


def test_an_hmm_tells_words_apart_below_the_score_of_a_refusal(tmp_path, recogniser, voices):
    package.export(recogniser, tmp_path / "a.onnx")
    word = soundfile.read(voices / "s00/7_1.wav", dtype="float32")[0]
    samples = np.pad(word, 120 * RATE)
    samples += 0.003 * np.sin(np.arange(len(samples), dtype="f") * 2) + hiss(
        len(samples) / RATE, 1e-4
    )
    soundfile.write(tmp_path / "long.wav", samples, RATE, "FLOAT")
    found = opened(tmp_path / "a.onnx")[1](tmp_path / "long.wav")
    system = SystemScorer.of_run(recogniser).system
    own = system.model.score(system.clips([as_recording(samples[None], RATE)]))[0]
    assert own.max() < -1e6 and [*found.values()] == pytest.approx(own, rel=1e-4)
    assert np.argmax([*found.values()]) == own.argmax()


@pytest.mark.parametrize("opset", [20, 23])
def test_an_encoder_of_a_newer_opset_travels(tmp_path, voices, opset):
    make, weights = onnx.helper, np.random.default_rng(0).normal(size=(80, 12)).astype("f")
    nodes = [make.make_node("MatMul", ["x", "w"], ["h"]), make.make_node("Gelu", ["h"], ["y"])]
    ends = ([make.make_tensor_value_info(x, 1, [1, None, n])] for x, n in (("x", 80), ("y", 12)))
    graph = make.make_graph(nodes, "g", *ends, [onnx.numpy_helper.from_array(weights, "w")])
    encoder = make.make_model(graph, opset_imports=[make.make_opsetid("", opset)], ir_version=10)
    onnx.save(encoder, tmp_path / "encoder.onnx")
    asked = f"model=pretrained model.encoder={tmp_path}/encoder.onnx model.encoder_input=fbank"
    run = train(tmp_path / "run", f"{asked} task=verification {on_voices(voices)}")
    assert package.export(run, tmp_path / "a.onnx") < 0.01


def test_what_cannot_travel_is_refused_by_name(sorilab, tmp_path, voices, workplace):
    out = tmp_path / "a.onnx"
    assert sorilab("export", FIXTURES / "format_1/hmm", out).refused("compensation=stretch")
    workplace("only_numpy", ONLY_NUMPY)
    asked = "model=fusion model.members=[gmm_ubm,'hmm frontend._target_=only_numpy.Doubled']"
    run = train(tmp_path / "run", f"{asked} {on_voices(voices)}")
    assert sorilab("export", run, out).refused("member hmm", "Doubled has no torch form")
    assert sorilab("export", run, run / "model.ckpt").refused("ends in .onnx")
    assert not list(tmp_path.glob("a.*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "data", "text"),
    [
        ("recognition", "digits1", "1"),
        ("recognition", "digits4", "1 2"),
        ("verification", "digits1", "1"),
    ],
)
def test_whatever_auto_may_choose_can_be_exported(tmp_path, task, data, text):
    data = f"data={data} {QUICK_DATA[data]} trainer.max_epochs=2"
    for each in shortlist(task, Corpus([Utterance(tmp_path, "a", text)])):
        # Its members are among the others, and each kind of fusion has a test of its own.
        if each.name != "fusion":
            run = train(tmp_path / each.folder, f"model={each.name} task={task} {data}")
            assert package.export(run, tmp_path / "a.onnx") < 1


def test_a_net_that_fixes_its_length_fails_the_check(sorilab, tmp_path, voices, workplace):
    workplace("counting_gru", GRU)
    net = "model=network model.net._target_=counting_gru.Net +model.net.counts=true"
    run = train(tmp_path / "run", f"{net} {on_voices(voices)}")
    (out := tmp_path / "a.onnx").write_text("earlier")
    assert sorilab("export", run, out).refused("Nothing was written", "a score differs")
    assert out.read_text() == "earlier"


@pytest.mark.parametrize("settings", ["model=gmm_ubm", "model=hmm task=verification"])
def test_a_file_that_scores_in_blocks_gives_the_runs_scores(settings, tmp_path, monkeypatch):
    run = train(
        tmp_path / "run",
        f"{settings} data=digits4 data.strings=4 model.mixtures=2 trainer.max_epochs=2",
    )
    whole = package.export(run, tmp_path / "whole.onnx")
    monkeypatch.setattr("sorilab.models.gaussian.mixtures._frames_at_once", lambda _: 7)
    assert package.export(run, tmp_path / "blocks.onnx") < whole + 1e-3
