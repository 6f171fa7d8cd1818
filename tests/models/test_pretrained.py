import pickle
import runpy
import sys
from importlib.util import find_spec
from pathlib import Path

import kaldi_native_fbank as kaldi
import numpy as np
import onnx
import pytest
import soundfile
import torch
from making import RATE, TINY, WHISPER_TINY, logged, metric, train, vowel

import sorilab as package
from sorilab.frontends import Wav2Vec2, Whisper
from sorilab.frontends.encoders import campplus
from sorilab.frontends.encoders.campplus import CamPlusPlus, CamPlusPlusNet
from sorilab.frontends.encoders.onnx_files import OnnxEncoder, SpeechEmbedding, pruned
from sorilab.models.network.layer_mix import TopLayers
from sorilab.stored.checkpoint import Checkpoint

ASKED = "model=pretrained data=digits1"


def package_file(package, name):
    return Path(find_spec(package).submodule_search_locations[0], name)


@pytest.fixture(scope="module")
def speech(voices):
    """A whole number of CAM++'s length steps, so that none of it is repeated."""
    words = [
        soundfile.read(voices / f"s01/{digit}_1.wav", dtype="float32")[0] for digit in range(5)
    ]
    return np.concatenate(words)[: 400 + 99 * 160]


def test_campplus_matches_kaldis_banks_under_senkos_net(speech):
    options = kaldi.FbankOptions()
    options.frame_opts.dither, options.mel_opts.num_bins = 0, 80
    online = kaldi.OnlineFbank(options)
    online.accept_waveform(RATE, speech.tolist())
    banks = torch.tensor(np.array([online.get_frame(x) for x in range(online.num_frames_ready)]))
    banks -= banks.mean(dim=0)
    net = runpy.run_path(package_file("senko", "camplusplus.py"))["CAMPPlus"](80, 192).eval()
    net.load_state_dict(torch.load(CamPlusPlus().weights_file(), "cpu", weights_only=True))
    ours = CamPlusPlus(trim=False)(torch.from_numpy(speech))
    # senko keeps only the half above zero.
    torch.testing.assert_close(ours.relu(), net(banks[None]).detach(), atol=0.02, rtol=0)
    assert (ours < 0).any()


def test_speech_embedding_matches_local_wakes(speech, monkeypatch):
    theirs = runpy.run_path(package_file("lwake", "features.py"))["extract_embedding_features"]
    # Its package would look for a sound card.
    monkeypatch.setitem(
        theirs.__globals__, "files", lambda _: SpeechEmbedding().weights_file().parent
    )
    encoder = SpeechEmbedding()
    ours = encoder(torch.from_numpy(speech)).numpy()
    np.testing.assert_allclose(ours, theirs(y=encoder.input_of(speech)).T, atol=1e-4)


def test_pruning_leaves_speech_embedding_smaller_and_its_output_the_same(speech):
    encoder = SpeechEmbedding()
    path, given = encoder.weights_file(), encoder.input_of(speech)
    assert len(pruned(path)) < path.stat().st_size - 600_000
    whole = OnnxEncoder(path=str(path))
    np.testing.assert_allclose(encoder.run(given), whole.run(given), atol=1e-4)


def test_speech_embedding_is_left_unpruned_without_onnx(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    path = SpeechEmbedding().weights_file()
    assert SpeechEmbedding._graph(path) == str(path)


def test_the_encoder_can_be_sent_to_another_process_with_its_present_weights():
    net = CamPlusPlusNet()
    next(net.parameters()).data.fill_(3)
    assert (next(pickle.loads(pickle.dumps(net)).parameters()) == 3).all()


def onnx_encoder(path, seed=0):
    """A made-up encoder of WeSpeaker's shape: banks [1, frames, 80] to [1, 20]."""
    weights = np.random.default_rng(seed).normal(size=(80, 20)).astype(np.float32)
    make = onnx.helper
    nodes = [
        make.make_node("MatMul", ["feats", "weights"], ["steps"]),
        make.make_node("ReduceMax", ["steps"], ["embs"], axes=[1], keepdims=0),
    ]
    ends = [
        [make.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape)]
        for name, shape in (("feats", [1, "T", 80]), ("embs", [1, 20]))
    ]
    graph = make.make_graph(nodes, "g", *ends, [onnx.numpy_helper.from_array(weights, "weights")])
    onnx.save(make.make_model(graph, opset_imports=[make.make_opsetid("", 13)], ir_version=8), path)
    return weights


@pytest.mark.parametrize(("kind", "window"), [("fbank", "povey"), ("fbank_hamming", "hamming")])
def test_an_onnx_file_gets_kaldis_banks(tmp_path, speech, kind, window):
    options = kaldi.FbankOptions()
    options.frame_opts.dither, options.frame_opts.window_type = 0, window
    options.mel_opts.num_bins = 80
    peer = kaldi.OnlineFbank(options)
    peer.accept_waveform(RATE, speech * (32768 if window == "hamming" else 1))
    banks = np.array([peer.get_frame(index) for index in range(peer.num_frames_ready)])
    expected = ((banks - banks.mean(axis=0)) @ onnx_encoder(tmp_path / "e.onnx")).max(axis=0)
    ours = OnnxEncoder(path=str(tmp_path / "e.onnx"), kind=kind)(torch.from_numpy(speech))
    np.testing.assert_allclose(ours[0], expected, atol=0.02)


def test_a_run_on_an_onnx_file_notices_when_the_file_changes(tmp_path, sorilab, voices):
    onnx_encoder(path := tmp_path / "e.onnx")
    asked = f"{ASKED} task=verification model.encoder={path} model.encoder_input="
    run = train(tmp_path / "a", f"{asked}fbank")
    assert sorilab("identify", run, voices / "s07/1_1.wav").code == 0
    wrong = sorilab("train", *TINY, *f"{asked}samples out={tmp_path}/b".split())
    assert wrong.refused("see model.encoder_input")
    onnx_encoder(path, seed=1)
    assert sorilab("speakers", run).refused("not the encoder that this run was trained with")


@pytest.mark.parametrize("encoder", ["auto", "speech_embedding"])
def test_words_are_learnt_on_the_frozen_encoder(tmp_path, voices, encoder):
    run = package.load(train(tmp_path, f"{ASKED} model.encoder={encoder}"))
    assert metric(run.path, "accuracy") > 80 and run.recognize(voices / "s00/7_1.wav") == "7"


@pytest.mark.slow
def test_connected_words_are_learnt_with_a_mix_of_layers(tmp_path):
    run = train(tmp_path, "model=pretrained data=digits4 data.strings=20 data.length=2")
    stored = Checkpoint.load(run).shared
    assert stored["head"] == "ctc" and metric(run, "wer") < 25
    assert np.ptp(stored["weights"]["net.logits"]) > 0.01


@pytest.mark.slow
def test_whisper_tells_speakers_apart_by_its_first_layers(tmp_path):
    run = train(tmp_path, f"{ASKED} task=verification model.encoder=whisper")
    assert metric(run, "eer") < 25 and Checkpoint.load(run).frontend["layers"] == [1, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "task"), [("whisper", "recognition"), ("wav2vec2", "verification")]
)
def test_fine_tuning_moves_a_copy_of_the_top_layers(tmp_path, checkpoints, kind, task):
    folder = checkpoints(kind)
    asked = f"{ASKED} task={task} model.encoder={kind} model.checkpoint={folder}"
    run = train(tmp_path / "a", f"{asked} model.fine_tune=true model.fine_tune_layers=1")
    frontend = (Whisper if kind == "whisper" else Wav2Vec2)(checkpoint=str(folder), layers=[3])
    shared, fresh = frontend.next_layers(1)[0].state_dict(), frontend.load()
    before = getattr(fresh, "encoder", fresh).layers[-1].state_dict()
    after = Checkpoint.load(run).shared["weights"]
    moved = [
        np.abs(after[f"net.pretrained.0.{key}"] - x.numpy()).max() for key, x in before.items()
    ]
    assert 0 < max(moved) < 0.01
    torch.testing.assert_close(shared, before, atol=0, rtol=0)
    again = package.evaluate(run, out=tmp_path / "b").path
    assert (again / "scores.csv").read_text() == (run / "scores.csv").read_text()


@pytest.mark.slow
def test_speakers_are_embedded_once_and_enrol_later(tmp_path, voices, monkeypatch):
    run = package.load(train(tmp_path / "a", f"{ASKED} task=verification"))
    assert metric(run.path, "eer") < 25 and (run.path / "model.ckpt").stat().st_size < 2e6
    run.enroll("new", sorted(voices.glob("s07/*_1.wav")))
    own, other = (
        [run.verify("new", x).score for x in voices.glob(f"{y}/[0-4]_2*")] for y in ("s07", "s05")
    )
    assert np.median(own) > np.median(other)
    with pytest.raises(package.UserError, match="too short"):
        run.verify("new", np.random.default_rng(0).normal(0, 0.1, 1000), RATE)
    monkeypatch.setattr(campplus, "embedded", None)
    again = train(tmp_path / "b", f"{ASKED} task=verification seed=0 logger=none")
    assert (again / "scores.csv").read_text() == (run.path / "scores.csv").read_text()


@pytest.mark.slow
def test_fine_tuning_moves_the_encoder_a_little_and_is_stored(tmp_path):
    small = "corpus.speakers=5 data.train_takes=1 model.batch_size=8 model.fine_tune_epochs=2"
    run = train(tmp_path / "a", f"{ASKED} task=verification model.fine_tune=true {small}")
    before, after = CamPlusPlusNet().state_dict(), Checkpoint.load(run).shared["weights"]
    moved = {key: np.abs(after[f"net.{key}"] - x.numpy()).max() for key, x in before.items()}
    assert 0 < max(moved.values()) < 1e-3 and not any(moved[x] for x in moved if "running" in x)
    assert logged(run, "network/loss")[1] < logged(run, "network/loss")[0]
    assert metric(package.evaluate(run, out=tmp_path / "b").path, "eer") == metric(run, "eer")


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("model.encoder=wav2vec", "should be auto, campplus"),
        ("model.encoder=e.onnx", "needs model.encoder_input"),
        ("model.encoder=e.onnx model.encoder_input=fbank", "no such file"),
        ("model.encoder=speech_embedding model.fine_tune=true", "Only a torch encoder"),
        ("model.encoder=campplus model.layers=[1]", "are for whisper and wav2vec2"),
        ("model.fine_tune=true model.fine_tune_layers=9", "the top model.fine_tune_layers of 4"),
        ("frontend=plp", "model.encoder takes its place"),
        ("frontend.delta=true", "model.encoder takes its place"),
        ("task=verification callbacks=early_stopping", "logs nothing"),
    ],
)
def test_mistakes(sorilab, workplace, asked, message):
    assert sorilab("train", *TINY, *f"{ASKED} {asked}".split()).refused(message)


def test_without_the_extra_one_message_says_how_to_get_it(sorilab, workplace, monkeypatch):
    for module in ("hub", "weights"):
        monkeypatch.setattr(f"sorilab.downloads.{module}.find_spec", lambda name: None)
    assert sorilab("train", "model=pretrained").refused("'.[pretrained]'")
    assert sorilab("train", "model=pretrained", "task=verification").refused("SORILAB_WEIGHTS")


@pytest.mark.parametrize("kind", ["whisper", "wav2vec2"])
def test_tuned_layers_hear_a_padded_clip_as_they_do_alone(checkpoints, kind):
    encoder = (Whisper if kind == "whisper" else Wav2Vec2)(
        checkpoint=str(checkpoints(kind)), layers=[0]
    )
    width = encoder.extract_frames([vowel()])[0].shape[1] - 1
    net = TopLayers(encoder.next_layers(2), width, lambda steps, lengths: steps).eval()
    frames, lengths = (
        torch.randn(2, 9, width, generator=torch.Generator().manual_seed(0)),
        torch.tensor([9, 5]),
    )
    torch.testing.assert_close(
        net(frames, lengths)[1:, :5], net(frames[1:, :5], lengths[1:]), atol=1e-4, rtol=1e-4
    )


@pytest.mark.slow
def test_the_small_model_tunes_whispers_third_layer_and_exports_to_under_10_mb(tmp_path, voices):
    run = train(
        tmp_path / "a",
        "model=pretrained_small data=digits1 model.other_words=false model.fine_tune_epochs=2",
    )
    layers, tuned = (
        Whisper(checkpoint=WHISPER_TINY).net.layers,
        Checkpoint.load(run).shared["weights"],
    )
    gaps = [
        np.abs(tuned["net.pretrained.0.fc1.weight"] - x.fc1.weight.numpy()).mean() for x in layers
    ]
    assert np.argmin(gaps) == 2 and min(gaps) > 0
    package.export(run, file := tmp_path / "a.onnx", int8=True)
    clips = sorted(voices.glob("s00/*_1.wav"))
    assert file.stat().st_size < 10e6
    assert sum(package.load(file).recognize(x) == x.name[0] for x in clips) >= 9
