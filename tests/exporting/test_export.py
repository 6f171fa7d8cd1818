"""The files are run by onnxruntime alone, and held to the scores that the runs stored."""

import json
import shutil

import numpy as np
import onnxruntime
import pytest
import soundfile
from making import QUICK_NET, QUICK_TCRESNET, RATE, REPOSITORY, train

import sorilab as package
from sorilab.results.csv_files import read_csv
from sorilab.sound.resampling import resample

FIXTURES = REPOSITORY / "tests/fixtures"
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
        "model=gmm_ubm model.mixtures=8 model.normalization=cohort frontend.sample_rate=8000",
        f"{QUICK_TCRESNET} task=verification model.torch_frontend=true",
        f"model=rwcnn_tuned {QUICK_NET} model.speeds=[1]",
        pytest.param("model=linear task=verification frontend=whisper", marks=pytest.mark.slow),
        "model=fusion task=verification model.members=[coil_tuned,'hmm frontend.trim=true']",
    ],
)
def test_a_verifier_gives_the_scores_of_its_test(sorilab, tmp_path, voices, model):
    run = train(tmp_path / "run", f"{model} {on_voices(voices)}")
    assert sorilab("export", run, tmp_path / "a.onnx", "--false-accept", 5).code == 0
    metadata, scores = opened(tmp_path / "a.onnx")
    assert json.loads(metadata["threshold"]) == package.load(run).threshold(5)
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
    assert sorilab("export", run, tmp_path / "a.onnx", "--check", *audio).code == 0
    metadata, scores = opened(tmp_path / "a.onnx")
    verdicts = package.load(run).verify_all(audio[2:])[0]
    assert "민수" in verdicts and len(json.loads(metadata["thresholds"])) == len(verdicts)
    assert scores(audio[2]) == pytest.approx({k: x.score for k, x in verdicts.items()}, abs=0.01)
    thresholds = zip(*(json.loads(metadata[x]) for x in ("classes", "thresholds")), strict=True)
    assert dict(thresholds) == {x: package.load(run).threshold(name=x) for x in verdicts}


@pytest.mark.parametrize(
    ("fixture", "message"),
    [
        ("format_1/hcnn", "model=hcnn cannot be exported"),
        ("format_1/vq_hmm", "model=vq_hmm cannot be exported"),
        ("format_1_networks/tcresnet_ctc", "connected words"),
    ],
)
def test_the_rest_are_refused_by_name(sorilab, tmp_path, fixture, message):
    assert sorilab("export", FIXTURES / fixture, tmp_path / "a.onnx").refused(message)
    assert not list(tmp_path.iterdir())


def test_a_member_or_front_end_without_a_torch_form_is_named(sorilab, tmp_path, voices):
    asked = "model=fusion model.members=[gmm_ubm,'hmm frontend=plp']"
    run = train(tmp_path / "run", f"{asked} {on_voices(voices)}")
    assert sorilab("export", run, tmp_path / "a.onnx").refused(
        "member hmm", "Plp has no torch form"
    )
    assert sorilab("export", run, run / "model.ckpt").refused("ends in .onnx")


def test_a_net_that_fixes_its_length_fails_the_check(sorilab, tmp_path, voices, workplace):
    workplace("counting_gru", GRU)
    net = "model=network model.net._target_=counting_gru.Net +model.net.counts=true"
    run = train(tmp_path / "run", f"{net} {on_voices(voices)}")
    (out := tmp_path / "a.onnx").write_text("earlier")
    assert sorilab("export", run, out).refused("Nothing was written", "a score differs")
    assert out.read_text() == "earlier"
