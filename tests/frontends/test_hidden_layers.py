"""Whisper's and wav2vec2's frames, against transformers' own."""

import copy

import numpy as np
import pytest
import soundfile
import torch
import transformers
from making import RATE, TINY, WHISPER_TINY, clip, hiss, made_up_checkpoint, metric, train
from sklearn.decomposition import PCA

import sorilab as package
from sorilab.data import Goal
from sorilab.frontends import Wav2Vec2, Whisper
from sorilab.frontends.encoders.hidden_layers import with_onednn
from sorilab.frontends.spectral import build_frontend
from sorilab.models import Pretrained
from sorilab.models.preparation import reduction
from sorilab.stored.checkpoint import Checkpoint
from sorilab.tasks import Recognition


@pytest.fixture(scope="module")
def speech(voices):
    return np.concatenate([soundfile.read(voices / f"s01/{x}_1.wav", dtype="f4")[0] for x in "012"])


def frames_of(frontend, samples):
    return frontend(torch.from_numpy(samples))


@pytest.fixture(scope="module")
def their_whisper():
    encoder = transformers.WhisperModel.from_pretrained(WHISPER_TINY).encoder.eval()
    extract = transformers.WhisperFeatureExtractor.from_pretrained(WHISPER_TINY)

    @torch.no_grad()
    def states(samples):
        banks = extract(samples, sampling_rate=RATE, padding="longest", return_tensors="pt")
        # It takes only as many steps as its config and its table have positions.
        cut, steps = copy.deepcopy(encoder), banks.input_features.shape[2] // 2
        cut.config.max_source_positions = steps
        cut.embed_positions = torch.nn.Embedding.from_pretrained(cut.embed_positions.weight[:steps])
        return torch.cat(cut(banks.input_features, output_hidden_states=True).hidden_states, 2)[0]

    return states


@pytest.mark.parametrize("seconds", [0.9, pytest.param(30, marks=pytest.mark.slow)])
def test_whispers_layers_match_transformers(speech, their_whisper, seconds):
    samples = np.resize(speech, round(seconds * RATE))
    ours = frames_of(Whisper(checkpoint=WHISPER_TINY, layers=[0, 1, 2, 3, 4]), samples)
    torch.testing.assert_close(ours, their_whisper(samples), atol=0.02, rtol=2e-3)


def test_a_clip_gives_the_same_frames_in_a_batch(speech):
    frontend, clips = Whisper(checkpoint=WHISPER_TINY), [speech[:n] for n in (9000, 400, 8111, 399)]
    for together, each in zip(frontend.analyses(clips), clips, strict=True):
        np.testing.assert_allclose(together, frontend.analyses([each])[0], atol=2e-3)


@pytest.mark.parametrize("processor", ["AVX2", "AVX512"])
def test_linear_layers_give_torchs_answer_on_any_processor(processor, monkeypatch):
    monkeypatch.setattr(torch.backends.cpu, "get_cpu_capability", lambda: processor)
    plain, steps = torch.nn.Linear(16, 8), torch.randn(2, 5, 16)
    ours = with_onednn(copy.deepcopy(plain))
    is_changed = processor == "AVX512" and torch.backends.mkldnn.is_available()
    assert (type(ours) is not torch.nn.Linear) == is_changed
    with torch.inference_mode():
        torch.testing.assert_close(ours(steps), plain(steps))


def test_a_long_clip_goes_in_equal_windows(checkpoints):
    frontend, samples = Whisper(checkpoint=str(checkpoints("whisper"))), hiss(40, 0.1)
    halves = torch.cat([frames_of(frontend, each) for each in np.split(samples, 2)])
    torch.testing.assert_close(frames_of(frontend, samples), halves)


def test_a_longer_hop_averages_the_same_cached_steps(speech, checkpoints):
    fine, coarse = (Whisper(checkpoint=str(checkpoints("whisper")), hop_ms=x) for x in (20, 60))
    steps = frames_of(fine, speech[:9600])
    torch.testing.assert_close(frames_of(coarse, speech[:9600]), steps.reshape(10, 3, -1).mean(1))
    assert fine.cache_key() == coarse.cache_key()


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        pytest.param("facebook/wav2vec2-base-960h", {}, marks=pytest.mark.slow),
        ("wav2vec2", {"do_stable_layer_norm": True, "feat_extract_norm": "layer"}),
        ("hubert", {}),
        ("wavlm", {}),
    ],
)
def test_the_wav2vec2_familys_layers_match_transformers(tmp_path, speech, kind, settings):
    name = kind if "/" in kind else str(made_up_checkpoint(kind, tmp_path, **settings))
    given = transformers.Wav2Vec2FeatureExtractor()(speech, sampling_rate=RATE, return_tensors="pt")
    with torch.no_grad():
        net = transformers.AutoModel.from_pretrained(name).eval()
        theirs = net(given.input_values, output_hidden_states=True).hidden_states
    for layers in ([0, 2], [4]):
        ours = frames_of(Wav2Vec2(checkpoint=name, layers=layers), speech)
        torch.testing.assert_close(
            ours, torch.cat([theirs[x][0] for x in layers], 1), atol=2e-3, rtol=1e-3
        )


def test_the_projection_for_speakers_is_scikit_learns_pca():
    random = np.random.default_rng(0)
    frames = (random.normal(size=(400, 9)) @ random.normal(size=(9, 9)) + 5).astype("f4")
    centre, matrix = reduction([clip(x) for x in np.split(frames, 4)], Goal("speaker"), 3, "pca")
    theirs = PCA(3).fit_transform((frames - frames.mean(axis=0)) / frames.std(axis=0))
    np.testing.assert_allclose(abs((frames - centre) @ matrix), abs(theirs), atol=1e-3)


def test_lda_finds_the_one_column_that_tells_classes_apart():
    frames = np.random.default_rng(0).normal(size=(4, 300, 9))
    frames[..., 1:] += 3 * frames[..., 1:2]
    frames[2:, :, 0] += 2
    clips = [clip(x, speaker=name) for x, name in zip(frames, "aabb", strict=True)]
    matrix = abs(reduction(clips, Goal("speaker"), 1, "lda")[1])
    assert matrix[0] > 3 * matrix[1:].max()


def test_an_hmm_on_whisper_learns_its_projection_from_training_clips_alone(tmp_path, voices):
    run = train(tmp_path / "a", "model=hmm_whisper data=digits1")
    assert metric(run, "accuracy") > 90
    assert package.load(run).recognize(voices / "s00/7_1.wav") == "7"
    other = train(tmp_path / "b", "model=hmm_whisper data=digits1 split=val")
    ours, theirs = (Checkpoint.load(x).frontend["reduction"][1] for x in (run, other))
    assert ours.shape == (2 * 384, 64) and np.array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("frontend.layers=[5]", "has the layers 0 to 4"),
        ("frontend.layers=[]", "has the layers 0 to 4"),
        ("frontend.hop_ms=30", "multiple of 20"),
        ("frontend.sample_rate=8000", "hears 16000 Hz"),
        ("frontend.checkpoint=nowhere", "neither a folder, nor a name"),
        ("frontend.checkpoint=.", "needs config.json"),
        ("frontend.checkpoint={hubert}", "is a hubert model, not whisper"),
        ("frontend.checkpoint={whisper} frontend.dimensions=99", "the layers have 64"),
    ],
)
def test_mistakes(sorilab, workplace, checkpoints, asked, message):
    asked = asked.format(**{kind: checkpoints(kind) for kind in ("hubert", "whisper")})
    outcome = sorilab(
        "train", *TINY, "model=hmm", "data=digits1", "frontend=whisper", *asked.split()
    )
    assert outcome.refused(message)


def test_the_pretrained_head_and_other_models_share_their_cached_frames():
    goal = Recognition.goal
    node = {"_target_": "sorilab.frontends.Whisper", "window_ms": 25}
    keys = Pretrained(encoder="whisper").make_frontend({}, goal), build_frontend(node)
    assert keys[0].cache_key() == keys[1].cache_key()
