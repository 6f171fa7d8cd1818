"""What the runtime works out itself, held to SciPy and scikit-learn."""

import runpy

import numpy as np
import pytest
import scipy.fft
import scipy.signal
import torch
from making import RATE, REPOSITORY, spoken_stream
from sklearn.linear_model import LogisticRegression

from sorilab.runtime.audio.resampling import PLAIN, fast_size, resample_by
from sorilab.runtime.audio.speech import speech_odds
from sorilab.runtime.thresholds import HeldOut


def test_fast_sizes():
    sizes = [*range(1, 700), 16_161, 1_234_567]
    assert [*map(fast_size, sizes)] == [scipy.fft.next_fast_len(x, real=True) for x in sizes]


@pytest.mark.parametrize(("up", "down"), [(2, 1), (160, 441)])
def test_the_plain_filter_is_resample_polys(up, down):
    samples = np.random.default_rng(0).normal(size=3000).astype("f")
    expected = scipy.signal.resample_poly(samples, up, down)
    np.testing.assert_allclose(resample_by(samples, down, up, PLAIN), expected, atol=3e-3)


@pytest.mark.parametrize("gap", [1, 30])
def test_the_likelihood_ratio_is_a_logistic_regressions(gap):
    random = np.random.default_rng(0)
    held_out = HeldOut(random.normal(gap, 1, 20), random.normal(0, 1, 200))
    scores, doubt = np.concatenate([held_out.targets, held_out.impostors]), 1 / 22
    wanted, shares = np.repeat([1 - doubt, doubt], [20, 200]), np.repeat([10, 1], [20, 200])
    weights = np.concatenate([shares * wanted, shares * (1 - wanted)])
    peer = LogisticRegression(C=1e9, tol=1e-9).fit(
        np.tile(scores, 2)[:, None], np.repeat([1, 0], 220), weights
    )
    assert held_out.llr_line() == pytest.approx(
        (peer.coef_.item(), peer.intercept_.item()), abs=0.02
    )


def test_the_shipped_detector_gives_the_odds_of_its_source(voices, monkeypatch):
    monkeypatch.syspath_prepend(folder := REPOSITORY / "experiments/voice_activity")
    detector = runpy.run_path(str(folder / "graph.py"))["detector"]
    stream = spoken_stream(voices, "38")
    for samples in (stream, stream[9000:9300], np.pad(stream[8000:16000], 5000)):
        source, (odds, levels) = detector(torch.from_numpy(samples)), speech_odds(samples, RATE)
        peak = np.abs(samples - samples.mean()).max()
        np.testing.assert_allclose(odds, source["odds"], atol=0.02)
        np.testing.assert_allclose(levels, source["levels"] * peak**2, rtol=1e-2, atol=1e-9)
