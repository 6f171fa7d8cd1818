import kaldi_native_fbank
import numpy as np
import pytest
import scipy.signal
import torch
from making import RATE, hiss, vowel

import sorilab.frontends
from sorilab import frontends
from sorilab.frontends import (
    Arcsine,
    Continuant,
    Fbank,
    LogAreaRatios,
    Lpc,
    Lpcc,
    Lsf,
    Mfcc,
    Parcor,
)
from sorilab.models.preparation import best_columns, f_ratios

SPEECH = vowel() + hiss(0.3, 0.01)
FRAME_BASED = [
    getattr(frontends, x)
    for x in frontends.__all__
    if x not in ("Frontend", "Htk", "Raw", "Spectral", "Wav2Vec2", "Whisper")
]


def frames_of(frontend, samples=SPEECH):
    return frontend(torch.from_numpy(np.asarray(samples, np.float32))).numpy()


@pytest.mark.filterwarnings("ignore:pkg_resources")
@pytest.mark.parametrize("order", [12, 9])
def test_the_lpc_family_matches_sptk(order):
    import pysptk

    pieces = np.lib.stride_tricks.sliding_window_view(SPEECH.astype(float), 400)[::160]
    windowed = (pieces - pieces.mean(axis=1, keepdims=True)) * np.hamming(400)
    lpc = pysptk.lpc(windowed, order)
    parcor = -pysptk.lpc2par(lpc)[:, 1:]
    expected = {
        Lpc: -lpc[:, 1:],
        Parcor: parcor,
        LogAreaRatios: np.log((1 - parcor) / (1 + parcor)),
        Arcsine: np.arcsin(parcor),
        Lpcc: pysptk.lpc2c(lpc)[:, 1:],
        Lsf: np.array([pysptk.lpc2lsp(each, maxiter=60, eps=1e-12)[1:] for each in lpc]),
    }
    for kind, values in expected.items():
        np.testing.assert_allclose(frames_of(kind(order=order, preemphasis=0)), values, atol=1e-4)
    longer = frames_of(Lpcc(order=order, cepstra=18, preemphasis=0))
    np.testing.assert_allclose(longer, pysptk.lpc2c(lpc, 18)[:, 1:], atol=1e-4)


def test_predictors_have_the_sign_of_equation_one():
    process = scipy.signal.lfilter([1], [1, -1.2, 0.5], hiss(3, 0.01))
    found = frames_of(Lpc(order=2, preemphasis=0), process).mean(axis=0)
    assert found == pytest.approx([1.2, -0.5], abs=0.02)


def test_mfcc_matches_kaldi():
    options = kaldi_native_fbank.MfccOptions()
    options.frame_opts.dither, options.frame_opts.window_type = 0, "hamming"
    options.mel_opts.num_bins, options.mel_opts.low_freq = 26, 0
    peer = kaldi_native_fbank.OnlineMfcc(options)
    peer.accept_waveform(RATE, SPEECH * 32768)
    expected = np.array([peer.get_frame(index) for index in range(peer.num_frames_ready)])
    ours = frames_of(Mfcc(lifter=22, energy=True, energy_reference="absolute"))
    np.testing.assert_allclose(ours, np.roll(expected, -1, axis=1), atol=2e-3)


def test_deltas_follow_equation_seven():
    frames = frames_of(Mfcc(delta=True, delta_delta=True))
    for source, slopes in ((frames[:, :12], frames[:, 12:24]), (frames[:, 12:24], frames[:, 24:])):
        c = np.pad(source, [(2, 2), (0, 0)], mode="edge")
        np.testing.assert_allclose(
            slopes, (c[3:-1] - c[1:-3] + 2 * (c[4:] - c[:-4])) / 10, atol=1e-5
        )


def test_normalisation_and_peak_energy_remove_gain():
    frames = frames_of(Fbank(energy=True, normalize="mean_variance"))
    np.testing.assert_allclose([frames.mean(axis=0), frames.std(axis=0) - 1], 0, atol=1e-4)
    frontend = Fbank(energy=True, normalize="mean")
    np.testing.assert_allclose(frames_of(frontend), frames_of(frontend, SPEECH / 4), atol=1e-4)


def test_the_speaker_bands_are_evenly_spaced_to_three_kilohertz():
    frontend, time = Continuant(window_ms=30, preemphasis=0), np.arange(4000) / RATE
    for band in (4, 24, 44):
        frames = frames_of(frontend, np.sin(2 * np.pi * (band + 1) * 3000 / 51 * time) / 2)
        speaker, detector = (frames[:, frontend.columns(x)] for x in ("speaker", "detector"))
        assert (speaker.shape[1], detector.shape[1]) == (50, 16)
        assert speaker.mean(axis=0).argmax() == band
        np.testing.assert_allclose([speaker.mean(axis=1), detector.mean(axis=1)], 0, atol=1e-4)


@pytest.mark.parametrize("kind", FRAME_BASED)
def test_a_batch_gives_what_each_clip_gives_alone(kind):
    clips = [hiss(seconds, 0.1, seed) for seed, seconds in enumerate([0.3, 2.9, 0.01, 1.1])]
    for samples, analysis in zip(clips, kind().extract_frames(clips), strict=True):
        np.testing.assert_allclose(kind().finish(analysis), frames_of(kind(), samples), atol=1e-4)


@pytest.mark.parametrize("kind", [*FRAME_BASED, frontends.Whisper, frontends.Wav2Vec2])
@pytest.mark.parametrize(
    "samples",
    [
        SPEECH + 0.5,
        np.clip(30 * SPEECH, -1, 1),
        np.concatenate([SPEECH, np.zeros(4000), SPEECH]),
        np.sin(np.arange(4000) * 2 * np.pi / 16),
        scipy.signal.resample_poly(SPEECH[::4], 4, 1),
    ],
    ids=["offset", "clipped", "digital silence", "pure tone", "empty bands"],
)
def test_awkward_audio_gives_finite_features(kind, samples, checkpoints):
    if kind in FRAME_BASED:
        frontend = kind(energy=True, delta=True, normalize="mean_variance", trim=True)
    else:
        frontend = kind(checkpoint=str(checkpoints(kind.__name__.lower())), trim=True)
    assert np.isfinite(frames_of(frontend, samples)).all()
    assert np.abs(frames_of(Parcor(), samples)).max() < 1


def test_an_offset_changes_nothing():
    np.testing.assert_allclose(frames_of(Mfcc(), SPEECH + 0.3), frames_of(Mfcc()), atol=1e-3)


def test_f_ratio_picks_the_columns_that_differ_between_classes():
    random = np.random.default_rng(0)
    classes = [
        [random.normal([0, shift, 0, 0.1 * shift], [9, 1, 1, 0.1], (4000, 4))] for shift in (0, 2)
    ]
    assert f_ratios(classes) == pytest.approx([0, 1, 0, 1], abs=0.06)
    assert best_columns(classes, 2) == [1, 3]


@pytest.mark.parametrize("name", ["Mfcc", "Lpcc", "Continuant", "Raw"])
def test_a_batch_gives_each_rows_frames(name):
    frontend = getattr(sorilab.frontends, name)()
    batch = torch.randn(3, 4000, generator=torch.Generator().manual_seed(0)) / 10
    singly = torch.stack([frontend(row) for row in batch])
    torch.testing.assert_close(frontend(batch), singly, rtol=1e-4, atol=1e-4)
    assert frontend(batch[:1]).shape == (1, *singly.shape[1:])


@pytest.mark.parametrize("shape", [(4000, 1), (2, 2, 4000)])
def test_a_batch_of_another_shape_is_refused(shape):
    with pytest.raises(sorilab.UserError, match=r"\[batch, time\]"):
        sorilab.frontends.Mfcc()(torch.randn(shape))
