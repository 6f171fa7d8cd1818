import numpy as np
import pytest
import soundfile
import torch
from making import QUICK_TCRESNET, RATE, TINY, hiss, logged, train

import sorilab as package
from sorilab.exporting.tracing import traced
from sorilab.frontends import (
    Arcsine,
    Continuant,
    Fbank,
    Htk,
    LogAreaRatios,
    Lpc,
    Lpcc,
    Lsf,
    Mfcc,
    Parcor,
    Plp,
    Raw,
    UnitCepstra,
)
from sorilab.runtime.audio.reading import read_sound
from sorilab.runtime.audio.speech import find_endpoints
from sorilab.runtime.onnx_sessions import open_session
from sorilab.sound.torch_endpoints import trimmed

FRONTENDS = [
    Fbank(),
    Fbank(power=False, low_hz=200, high_hz=3000, lifter=22, normalize="mean", energy=True),
    Mfcc(energy=True, delta=True, delta_delta=True),
    Mfcc(c0=True, lifter=22, energy=True, energy_reference="absolute", delta_delta=True),
    Mfcc(sample_rate=8000, window_ms=32, normalize="mean_variance", energy=True, delta=True),
    Continuant(),
    Raw(),
    Plp(c0=True, lpc_order=8, delta=True),
    Lpc(),
    Parcor(order=1),
    LogAreaRatios(),
    Arcsine(),
    Lsf(order=11),
    Lpcc(order=8, cepstra=14, lifter=22),
    UnitCepstra(energy=True, delta=True),
]


@pytest.fixture(scope="module")
def speech(voices):
    words = [soundfile.read(voices / f"s00/{x}_1.wav", dtype="float32")[0] for x in "37"]
    return [torch.from_numpy(x + hiss(len(x) / RATE, 1e-3)) for x in words]


@pytest.mark.parametrize("frontend", FRONTENDS)
def test_a_torch_form_gives_each_clip_of_a_padded_batch_the_fast_frames(frontend, speech):
    module, lengths = frontend.torch_module(), torch.tensor([len(x) for x in speech])
    batch = module(torch.nn.utils.rnn.pad_sequence(speech, batch_first=True), lengths)
    assert lengths[0] != lengths[1]
    for frames, count, samples in zip(batch, module.frame_counts(lengths), speech, strict=True):
        torch.testing.assert_close(frames[:count], frontend(samples), atol=5e-3, rtol=1e-3)
        assert not frames[count:].any()


@pytest.mark.parametrize("frontend", [Mfcc(energy=True, delta=True), Raw()])
def test_a_torch_forms_gradient_is_the_fast_front_ends_slope(frontend):
    random = torch.Generator().manual_seed(0)
    samples, direction = torch.randn(2, 1, 2000, generator=random) / 10
    weights = torch.randn(frontend(samples).shape, generator=random)
    (frontend.torch_module()(samples.requires_grad_()) * weights).sum().backward()
    change = frontend(samples + 1e-3 * direction) - frontend(samples - 1e-3 * direction)
    slope = (change * weights).sum().item() / 2e-3
    assert (samples.grad * direction).sum().item() == pytest.approx(slope, rel=0.03)


@pytest.mark.parametrize(
    "settings",
    [
        "TARGETKIND = MFCC_0_E_D_A_Z\nRAWENERGY = F\nDELTAWINDOW = 3\nCEPSCALE = 2",
        "TARGETKIND = PLP_0_D\nUSEPOWER = T\nUSEHAMMING = F",
        "TARGETKIND = FBANK_E\nENORMALISE = F\nZMEANSOURCE = T",
        "TARGETKIND = LPC",
        "TARGETKIND = LPREFC_E",
        "TARGETKIND = LPCEPSTRA_D\nLPCORDER = 8",
    ],
)
def test_htks_frames_are_the_same_in_onnx(settings, speech, tmp_path):
    (config := tmp_path / "hcopy").write_text(f"TARGETRATE = 100000\n{settings}")
    assert_traces(Htk(config=str(config)), speech)


@pytest.mark.parametrize("frontend", FRONTENDS[-4:])
def test_linear_prediction_is_the_same_in_onnx(frontend, speech):
    assert_traces(frontend, speech)


def assert_traces(frontend, speech):
    module = frontend.torch_module()
    model = traced(lambda x: {"frames": module(x[None])[0]}, speech[0].numpy())
    # Digital silence is where a recursion would divide by nothing.
    samples = torch.nn.functional.pad(speech[1], (800, 0))
    (found,) = open_session(model.SerializeToString()).run(None, {"samples": samples[None].numpy()})
    np.testing.assert_allclose(found, frontend(samples), atol=5e-3, rtol=1e-3)


def test_the_torch_form_of_the_endpoint_detector_cuts_real_speech_alike(shared):
    corpora, different = shared / "corpora", 0
    files = (
        sorted(corpora.glob("commands/**/*.flac"))[::40] + sorted(corpora.glob("calls/*/*/*"))[::20]
    )
    for number, sound in enumerate(map(read_sound, files)):
        # Some are cut too short to judge, and some have digital silence.
        samples = [x := sound.samples[0], x[3000:5500], np.pad(x, 4000)][number % 3]
        cut = trimmed(torch.from_numpy(samples), sound.rate, 0.08, 0.25).numpy()
        different += not np.array_equal(
            cut, samples[find_endpoints(samples, sound.rate, 0.08, 0.25)]
        )
    assert len(files) > 100 and different == 0


@pytest.mark.slow
def test_a_net_learns_from_its_own_front_end_as_from_the_fast_one(tmp_path, voices):
    asked = f"{QUICK_TCRESNET} data=digits1 model.net.dropout=0 frontend.trim=true"
    fast, own = (
        train(tmp_path / x, f"{asked} model.torch_frontend={x}") for x in ("false", "true")
    )
    assert logged(own, "network/loss") == pytest.approx(logged(fast, "network/loss"), rel=0.02)
    answers = [package.load(x).answer(voices / "s00/3_1.wav").confidence for x in (fast, own)]
    assert answers[0] == pytest.approx(answers[1], abs=0.02)


def test_a_net_with_its_own_front_end_takes_masks(sorilab, tmp_path):
    asked = [*TINY, *QUICK_TCRESNET.split(), "data=digits1", "model.torch_frontend=true"]
    assert sorilab("train", *asked, "augment=time_mask", f"out={tmp_path}/a").code == 0
