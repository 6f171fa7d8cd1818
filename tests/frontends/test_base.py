from dataclasses import dataclass

import numpy as np
import onnxruntime
import pytest
import soundfile
import torch
from making import train, vowel

import sorilab
from sorilab.frontends import Frontend, Mfcc
from sorilab.frontends.spectral import build_frontend


@dataclass(eq=False, kw_only=True)
class Blocks(Frontend):
    """Nothing spectral: the size of each block's samples, and of their differences."""

    window_ms: float = 10

    def extract_frames(self, waveforms):
        return [self.torch_extract(torch.tensor(x)).numpy() for x in waveforms]

    def torch_extract(self, samples):
        blocks = samples[: samples.shape[0] // self.hop * self.hop].reshape(-1, self.hop)
        parts = [blocks[:, lag:] - blocks[:, :-lag] for lag in (1, 2, 4, 8)]
        return torch.stack([(x.square().mean(dim=1) + 1e-6).log() for x in parts], dim=1)


def test_its_frames_are_the_models_with_no_column_for_energy():
    frontend, samples = Blocks(), torch.tensor(vowel())
    assert frontend(samples).shape == (30, 4)
    assert torch.equal(frontend.torch_module()(samples[None])[0], frontend(samples))


def test_it_is_trimmed_without_asking_as_its_torch_form_is():
    frontend, samples = Blocks(trim=True), torch.tensor(np.pad(vowel(), 8000))
    assert len(frontend(samples)) < 40
    assert torch.equal(frontend.torch_module()(samples[None])[0], frontend(samples))


@pytest.mark.parametrize("model", ["hmm", "gmm_ubm"])
def test_a_model_trains_on_it_and_is_exported_with_it(model, tmp_path, workplace, voices):
    workplace("blocks", f"import sys\nBlocks = sys.modules['{__name__}'].Blocks")
    (tmp_path / "frontend").mkdir()
    (tmp_path / "frontend/blocks.yaml").write_text("_target_: blocks.Blocks\nwindow_ms: 10")
    run = train(
        tmp_path / "run",
        f"model={model} task=recognition data=digits1 frontend=blocks --config-dir .",
    )
    sorilab.export(run, "a.onnx")
    samples = soundfile.read(audio := voices / "s00/3_1.wav", dtype="float32")[0][None]
    scores = onnxruntime.InferenceSession("a.onnx").run(None, {"samples": samples})[0]
    assert str(np.argmax(scores)) == sorilab.load(run).recognize(audio)


def test_a_subclass_that_changes_a_step_does_not_inherit_the_torch_form():
    class Louder(Mfcc):
        def statics(self, analysis):
            return 2 * super().statics(analysis)

        torch_analyse = Mfcc.torch_analyse

    with pytest.raises(sorilab.UserError, match="Louder has no torch form"):
        Louder().torch_module()


def test_a_spectral_setting_that_it_would_ignore_is_refused():
    node = {"_target_": f"{__name__}:Blocks", "delta": False}
    assert isinstance(build_frontend(node), Blocks)
    with pytest.raises(sorilab.UserError, match="delta is not a setting"):
        build_frontend(node | {"delta": True})


def test_the_torch_form_keeps_an_offset_if_the_front_end_does():
    frontend, samples = Mfcc(energy=True), torch.tensor(vowel()) + 0.3
    frontend.remove_dc = False
    assert torch.allclose(frontend.torch_module()(samples[None])[0], frontend(samples), atol=0.01)
