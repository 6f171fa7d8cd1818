"""Whisper in eight bits, against its whole weights."""

import numpy as np
import pytest
import soundfile
import torch
from making import WHISPER_TINY, train

import sorilab
from sorilab.frontends import Whisper
from sorilab.frontends.encoders.int8 import Int8Linear, has_int8
from sorilab.kernels.rounding import ZERO, rows_as_bytes

pytestmark = pytest.mark.skipif(not has_int8(), reason="needs a torch with oneDNN")


@pytest.fixture(scope="module")
def words(voices):
    return [soundfile.read(voices / f"s01/{digit}_1.wav", dtype="f4")[0] for digit in "0123"]


def test_each_row_is_rounded_to_the_nearest_of_its_own_steps():
    rows, (centre, gains) = np.split(np.random.default_rng(0).normal(size=(8, 37)).astype("f"), [6])
    rows[1], rows[2] = 1e4 * rows[1], centre
    rounded, steps = rows_as_bytes(rows, centre, gains)
    exact = (rows - centre) * gains
    np.testing.assert_allclose(steps[:, 0], abs(exact).max(axis=1) / 127, rtol=1e-6, atol=1e-20)
    assert (abs((rounded.astype(int) - ZERO) * steps - exact) <= 0.501 * steps).all()


def test_a_few_huge_channels_do_not_drown_the_rest():
    torch.manual_seed(0)
    layer, inputs = torch.nn.Linear(64, 32), torch.randn(2, 100, 64)
    inputs[..., :2] = 300 + 50 * inputs[..., :2]
    with torch.inference_mode():
        layer.weight[:, :2] /= 50
        exact, found = layer(inputs[1]), Int8Linear(layer, inputs[0])(inputs[1])
    assert (found - exact).std() < 0.03 * exact.std(dim=0).mean()


def test_frames_are_near_the_exact_ones_and_the_same_in_any_batch(words):
    exact, rounded = (Whisper(checkpoint=WHISPER_TINY, int8=x) for x in (False, True))
    together = rounded.analyses(words)
    for frames, samples in zip(together, words, strict=True):
        np.testing.assert_array_equal(frames, rounded.analyses([samples])[0])
    truth = np.concatenate(exact.analyses(words))
    assert 0.001 < ((np.concatenate(together) - truth) / truth.std(axis=0)).std() < 0.15
    assert exact.cache_key() != rounded.cache_key()


def test_gradients_pass_through_the_whole_weights(words):
    samples = torch.from_numpy(words[0]).requires_grad_()
    exact, rounded = (Whisper(checkpoint=WHISPER_TINY, int8=x) for x in (False, True))
    gradients = [
        torch.autograd.grad(x.torch_extract(samples).sum(), samples) for x in (exact, rounded)
    ]
    torch.testing.assert_close(*gradients)


def test_typed_words_give_nearly_the_same_confidences(tmp_path, words):
    exact, rounded = (
        [run.answer(samples, 16000).confidence for samples in words]
        for run in (
            sorilab.create(tmp_path / str(x), words=["one", "two"], int8=x) for x in (False, True)
        )
    )
    assert 1e-3 < abs(np.subtract(exact, rounded)).max() < 1.5


@pytest.mark.slow
def test_a_run_in_eight_bits_exports_but_answers_from_no_copy(tmp_path, voices):
    settings = "model=pretrained model.int8=true model.other_words=false data=digits1"
    run = sorilab.load(train(tmp_path / "run", settings))
    sorilab.export(run, file := tmp_path / "words.onnx")
    clips, exported = sorted(voices.glob("s01/[0-3]_1.wav")), sorilab.load(file)
    assert [*map(exported.recognize, clips)] == [*map(run.recognize, clips)]
    assert not run.can_be_copied()
