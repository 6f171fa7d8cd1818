"""Running on a second device, with `meta` in the place of a GPU. It computes no values."""

from contextlib import nullcontext
from unittest.mock import Mock

import numpy as np
import pytest
import torch
from hydra import compose, initialize_config_dir
from making import REPOSITORY, WHISPER_TINY, train, vowel
from omegaconf import OmegaConf
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import sorilab as package
from sorilab.configuration.shipped import choices_of
from sorilab.frontends import Wav2Vec2, Whisper
from sorilab.frontends.encoders import whisper
from sorilab.frontends.encoders.campplus import CamPlusPlus
from sorilab.frontends.encoders.devices import device_of
from sorilab.frontends.spectral import build_frontend
from sorilab.runs.config import RunConfig
from sorilab.runs.system import System
from sorilab.runtime.recordings import as_recording
from sorilab.stored.checkpoint import Checkpoint

META, aten = torch.device("meta"), torch.ops.aten


class LikeAGpu(TorchDispatchMode):
    """As strict as Apple's: no mixing with the CPU's tensors, and no double precision.

    What is copied back is noise. `used` are the operators that ran there.
    """

    def __init__(self):
        super().__init__()
        self.used = set()

    def __torch_dispatch__(self, function, types, arguments=(), named=None):
        named = named or {}
        tensors = [x for x in tree_leaves((arguments, named)) if isinstance(x, torch.Tensor)]
        if not any(x.is_meta for x in tensors) and named.get("device") != META:
            return function(*arguments, **named)
        self.used.add(function.overloadpacket)
        if function.overloadpacket in (aten._local_scalar_dense, aten.item, aten.is_nonzero):
            return False
        if function.overloadpacket in (aten._to_copy, aten.to, aten.cpu):
            if tensors[0].is_meta and torch.device("cpu") in (named.get("device"), *arguments[1:]):
                dtype = named.get("dtype") or tensors[0].dtype
                return (torch.rand(tensors[0].shape) / 2 + 0.5).to(dtype)
        elif function.overloadpacket is not aten.index:
            assert all(x.is_meta or not x.ndim for x in tensors), f"{function} mixes devices"
        found = function(*arguments, **named)
        made = (x for x in tree_leaves(found) if isinstance(x, torch.Tensor) and x.is_meta)
        assert all(x.dtype != torch.float64 for x in made), f"{function} makes float64"
        return found


@pytest.fixture
def gpu(monkeypatch):
    """`meta` has no autocast, and a mode holds only in its own thread."""
    autocast = torch.autocast
    monkeypatch.setattr(
        torch,
        "autocast",
        lambda kind, *x, **y: nullcontext() if kind == "meta" else autocast(kind, *x, **y),
    )
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    return LikeAGpu()


def test_the_stand_in_refuses_what_a_gpu_would(gpu):
    for fault in (lambda x: x @ torch.ones(2, 2), lambda x: x.double()):
        with gpu, pytest.raises(AssertionError):
            fault(torch.ones(2, 2).to(META))


@pytest.mark.parametrize("name", [x for x in choices_of("frontend") if "raw" not in x])
def test_every_torch_form_runs_there(name, gpu, checkpoints, tmp_path):
    (htk := tmp_path / "a.conf").write_text("TARGETKIND=LPCEPSTRA_E_D\nTARGETRATE=1e5")
    own = [f"frontend.config={htk}"] * (name == "htk")
    if name in ("whisper", "wav2vec2"):
        own = [f"frontend.checkpoint={checkpoints(name)}", "frontend.hop_ms=40"]
    with initialize_config_dir(str(REPOSITORY / "configs"), version_base=None):
        config = compose("train", ["model=hmm", f"frontend={name}", *own])
    module = build_frontend(OmegaConf.to_container(config.frontend, resolve=True)).torch_module()
    samples = torch.tensor(vowel())[None]
    expected = module(samples).shape
    with gpu:
        frames = module(samples.to(META))
    assert (frames.device, frames.shape[::2], frames.dtype) == (META, expected[::2], torch.float32)


@pytest.mark.parametrize("kind", ["whisper", "wav2vec2", "campplus"])
def test_an_encoder_runs_there_and_keeps_its_net_on_the_cpu(kind, gpu, checkpoints):
    makers = {"whisper": Whisper, "wav2vec2": Wav2Vec2}
    encoder = makers[kind](checkpoint=str(checkpoints(kind))) if kind in makers else CamPlusPlus()
    clips, key = [vowel(0.5), vowel(0.52), vowel(1)], encoder.cache_key()
    expected = encoder.extract_frames(clips)
    encoder.device = META
    with gpu:
        found = encoder.extract_frames(clips)
    assert [x.shape for x in found] == [x.shape for x in expected] and encoder.cache_key() != key
    assert gpu.used & {aten.convolution, aten.conv1d}
    encoder.device = torch.device("cpu")
    np.testing.assert_array_equal(encoder.extract_frames(clips)[0], expected[0])


@pytest.mark.parametrize("model", ["tcresnet", "typed_words"])
def test_a_job_scores_on_the_trainers_device_and_use_on_the_cpu(
    model, gpu, tmp_path, voices, monkeypatch
):
    if model == "tcresnet":
        run = train(tmp_path / "run", "model=tcresnet data=digits1 augment=none model.epochs=1")
    else:
        run = package.create(tmp_path / "run", words=["three", "seven"]).path
    monkeypatch.setattr("sorilab.runs.system.device_of", lambda trainer: META)
    assert package.load(run)._scorer.system.model.run_context.device.type == "cpu"
    stored = Checkpoint.load(run)
    system = System.restored(stored, RunConfig.of(stored.config))
    examples = [as_recording(vowel(seconds)[None], 16_000) for seconds in (0.4, 0.4, 0.6)]
    clips = (
        system.clips(examples)
        if model == "tcresnet"
        else package.load(run)._scorer.system.clips(examples)
    )
    with gpu:
        scores = system.model.score(clips)
    assert scores.shape == (3, len(system.model.enrolled)) and np.isfinite(scores).all()
    assert gpu.used & {aten.linear, aten.addmm}


def test_half_precision_hardly_moves_whispers_frames(monkeypatch):
    """By the CPU's own autocast, which rounds at the same places as a GPU's."""
    encoder, clips = Whisper(checkpoint=WHISPER_TINY), [torch.tensor(vowel(x)) for x in (0.3, 0.32)]
    exact = torch.cat(encoder.hidden_states(clips))
    monkeypatch.setattr(
        whisper, "nullcontext", lambda: whisper.in_half_precision(torch.device("cpu"))
    )
    rounded = torch.cat(encoder.hidden_states(clips))
    assert rounded.dtype == torch.float32 and 0 < (rounded - exact).norm() < exact.norm() / 200


@pytest.mark.parametrize(
    ("trainer", "rank", "expected"),
    [
        ({"accelerator": "cpu"}, "", "cpu"),
        ({"accelerator": "gpu", "devices": 1}, "", "cuda:0"),
        ({"accelerator": "gpu", "devices": [2]}, "", "cuda:2"),
        ({"accelerator": "auto", "devices": "1,3"}, "1", "cuda:3"),
        ({"accelerator": "cuda", "devices": 4}, "2", "cuda:2"),
        ({"accelerator": "mps"}, "", "cpu"),
    ],
)
def test_the_device_is_the_trainers_if_the_machine_has_it(trainer, rank, expected, monkeypatch):
    monkeypatch.setattr(torch, "cuda", Mock(is_available=lambda: True, device_count=lambda: 4))
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    monkeypatch.setenv("LOCAL_RANK", rank)
    assert str(device_of(trainer)) == expected
