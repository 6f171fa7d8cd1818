import itertools

import numpy as np
import pandas as pd
import pytest
from making import clip, fitted, metric, train
from scipy.special import logsumexp
from sklearn.mixture import GaussianMixture

from sorilab.callbacks import Resegmentation
from sorilab.data import Goal
from sorilab.data.clips import grouped
from sorilab.models import DiscreteHmm, GaussianHmm, GmmUbm
from sorilab.models.gaussian.discriminative import extended_baum_welch
from sorilab.models.gaussian.fmllr import TransformEstimator, transformed
from sorilab.models.gaussian.mixtures import Mixtures
from sorilab.models.gaussian.training import tie, untied_triphones
from sorilab.models.scaling import standard_scale
from sorilab.models.trellis.reestimation import path_statistics
from sorilab.runs.fitting import Fitter
from sorilab.runtime.decoding.graphs import monophones

CENTRES = dict(zip("abc", np.random.default_rng(0).normal(0, 2, (3, 3, 4)), strict=True))
PLAIN = {"states": 3, "silence_states": 0, "channel_frames": None}


def said(text, random, speaker="s", shift=0):
    """Each word passes through its three centres, lingering a random time at each."""
    means = np.concatenate(
        [np.repeat(CENTRES[x], random.integers(3, 8, 3), axis=0) for x in text.split()]
    )
    return clip(random.normal(means + shift, 0.5), text, speaker)


def strings(count, seed):
    random = np.random.default_rng(seed)
    return [
        said(" ".join(random.choice(list("abc"), random.integers(1, 5))), random)
        for _ in range(count)
    ]


@pytest.mark.parametrize("callbacks", [[], [Resegmentation()]], ids=["Baum-Welch", "Viterbi"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: GaussianHmm(**PLAIN, mixtures=2, split_every=0, frames_per_gaussian=0, epochs=8),
        lambda: DiscreteHmm(states=3, silence_states=0, codebook=32, smoothing=1e-6),
    ],
    ids=["hmm", "vq_hmm"],
)
def test_strings_are_learnt_without_boundaries_and_likelihood_never_falls(make, callbacks):
    model, curves = fitted(make(), strings(60, 1), callbacks)
    likelihoods = [epoch["log_likelihood"] for epoch in curves["word models"]]
    assert np.diff(likelihoods).min() > -1e-5 and likelihoods[-1] > likelihoods[0] + 0.1
    model.insertion_penalty, unseen = 0, strings(20, 2)
    assert model.transcribe(unseen) == [each.example.text for each in unseen]
    # Forbidden transitions stay impossible: a state can only last, or hand over to the next.
    for each, path in zip(unseen, model.align(unseen), strict=True):
        chain = [state for word in each.example.words for state in model.inventory.words[word][0]]
        assert [state for state, _ in itertools.groupby(path)] == chain


def test_a_fixed_number_of_words_and_the_insertion_penalty():
    model, _ = fitted(GaussianHmm(**PLAIN, epochs=4), strings(60, 1))
    heard = [said("a b c", np.random.default_rng(3))]
    model.insertion_penalty = 1e5
    assert len(model.transcribe(heard)[0].split()) == 1
    model.grammar = 2
    assert len(model.transcribe(heard)[0].split()) == 2


@pytest.mark.parametrize(
    "frames",
    [np.ones((2, 12, 3)), np.random.default_rng(0).normal(size=(2, 5, 3)) * [1, 0, 1e4]],
    ids=["constant features", "eight mixtures on two clips"],
)
def test_degenerate_data_stays_finite(frames):
    clips = [clip(frames[0], "a"), clip(frames[1], "b")]
    model = GaussianHmm(states=3, mixtures=8, frames_per_gaussian=0, variance_sharing=0)
    fitted(model, clips)
    Fitter().run(model, model.enrol({}))
    mixtures = model.emitter()
    assert np.diff(mixtures.starts).tolist() == [8] * 9 and np.isfinite(mixtures.projection).all()
    assert mixtures.variances.min() >= model.variance_floor
    assert np.isfinite(model.score(clips)).all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_one_update_matches_scikit_learn_and_an_empty_gaussian_survives():
    random = np.random.default_rng(0)
    frames, means = random.normal(size=(300, 2)).astype(np.float32), random.normal(size=(3, 2))
    start = {
        "weights_init": np.full(3, 1 / 3),
        "means_init": means,
        "precisions_init": np.ones((3, 2)),
    }
    peer = GaussianMixture(3, covariance_type="diag", max_iter=1, reg_covar=0, **start).fit(frames)
    ours = Mixtures(
        np.vstack([means, [99, 99]]),
        np.ones((4, 2)),
        np.full(4, 0.25),
        np.array([0, 4]),
        1e-3,
        np.ones(4),
    )
    ours = ours.updated(path_statistics(ours, [frames], [np.zeros(300, int)]))
    for name, values in (
        ("means", peer.means_),
        ("variances", peer.covariances_),
        ("weights", peer.weights_),
    ):
        np.testing.assert_allclose(getattr(ours, name)[:3], values, atol=1e-4)
    np.testing.assert_allclose(ours.means[3], 99)


def test_map_adaptation_and_the_normalisations_follow_their_equations():
    random = np.random.default_rng(0)
    voices = {f"s{n}": [said("a b", random, f"s{n}", random.normal(0, 0.3, 4))] for n in range(12)}
    *background, own = (clips[0] for clips in voices.values())
    probe, goal, scores = said("b", random), Goal("speaker", True), {}
    for kind in ("background", "best", "cohort", "t_norm"):
        model, _ = fitted(
            GmmUbm(mixtures=1, epochs=1, normalization=kind, cohort=3, channel="kept"),
            background,
            goal=goal,
        )
        Fitter().run(model, model.enrol(grouped([own], goal.label)))
        scores[kind] = model.score([probe])[0, 0]
    pooled = np.concatenate([each.frames for each in background])

    def likelihood(heard, voice=None):
        mean = pooled.mean(axis=0)
        if voice:
            mean = (voice.frames.sum(axis=0) + 16 * mean) / (voice.length + 16)
        return -((heard.frames - mean) ** 2 / pooled.var(axis=0)).sum() / 2

    claim, rivals = likelihood(probe, own), np.array([likelihood(probe, x) for x in background])
    cohort = np.argsort([likelihood(own, each) for each in background])[-3:]
    assert scores == pytest.approx(
        {
            "background": (claim - likelihood(probe)) / probe.length,
            "best": (claim - rivals.max()) / probe.length,
            "cohort": (claim - logsumexp(rivals[cohort])) / probe.length,
            "t_norm": (claim - rivals.mean()) / rivals.std(),
        },
        abs=1e-3,
    )


def test_fmllr_undoes_an_affine_distortion():
    random = np.random.default_rng(0)
    means, path = random.normal(0, 3, (8, 3)), random.integers(8, size=30_000)
    mixtures = Mixtures(means, np.ones((8, 3)), np.ones(8), np.arange(9), 0.01, np.ones(8))
    clean = random.normal(means[path])
    heard = transformed(clean, np.eye(3, 4) + random.normal(0, 0.12, (3, 4)))
    restored = transformed(heard, TransformEstimator(mixtures).estimate(heard, heard, path))
    assert np.abs(restored - clean).mean() < 0.04 < 0.3 < np.abs(heard - clean).mean()


def test_triphones_split_where_contexts_differ_and_unseen_ones_join_their_kin():
    lexicon = {"ma": [["m", "a"]], "ta": [["t", "a"]], "na": [["n", "a"]], "n": [["n"]]}
    untied, origins = untied_triphones(lexicon, monophones(lexicon, 1, 0))
    heard = {("ma", 0): 9, ("ma", 1): 3, ("ta", 0): -9, ("ta", 1): -3, ("n", 0): 9.2}
    statistics = np.zeros((untied.states, 3))
    for (word, place), mean in heard.items():
        statistics[untied.words[word][0][place]] = 500 * np.array([mean, mean**2 + 1, 1])
    vowels = {
        least: {
            word: chains[0][-1]
            for word, chains in tie(untied, origins, statistics, "amnt", least)[0].words.items()
        }
        for least in (100, 600)
    }
    assert vowels[100]["na"] == vowels[100]["ma"] != vowels[100]["ta"]
    assert vowels[600]["na"] == vowels[600]["ma"] == vowels[600]["ta"]


def test_liftering_changes_no_decision(tmp_path):
    runs = [
        train(tmp_path / str(x), f"model=hmm data=digits1 task=identification frontend.lifter={x}")
        for x in (0, 22)
    ]
    plain, liftered = (pd.read_csv(run / "scores.csv")["hypothesis"].tolist() for run in runs)
    assert plain == liftered


@pytest.mark.slow
@pytest.mark.parametrize("units", ["monophone", "triphone model.fmllr=true"])
def test_the_korean_lexicon_serves_connected_digits(tmp_path, units):
    run = train(
        tmp_path,
        f"model=hmm data=digits4 data.strings=12 model.lexicon=korean_digits model.units={units}",
    )
    assert metric(run, "wer") < 30


def test_discrimination_raises_the_transcripts_posterior():
    random = np.random.default_rng(0)
    # Two words that a single Gaussian for each state fits badly.
    spread = {"a": (0.0, 1.0), "b": (0.3, 1.3)}
    clips = [
        clip(random.normal(*spread[word], (12, 2)) + random.normal(0, 0.5, 2), text=word)
        for word in "ab" * 100
    ]
    settings = {"states": 2, "mixtures": 1, "silence_states": 0, "channel_frames": None}
    model = GaussianHmm(**settings, discriminative_epochs=6, acoustic_scale=0.5, boost=0)
    posteriors = [each["log_posterior"] for each in fitted(model, clips)[1]["discrimination"]]
    assert (np.diff(posteriors) > 0).all() and posteriors[-1] < 0


def test_extended_baum_welch_keeps_variances_positive_and_stands_still_at_a_balance():
    random, start = np.random.default_rng(0), Mixtures.flat(50, 3, variance_floor=-np.inf)

    def statistics():
        frames = random.normal(0, 4, (50, 9, 3))
        return np.column_stack([frames.sum(axis=1), (frames**2).sum(axis=1), np.full(50, 9)])

    assert extended_baum_welch(start, statistics(), statistics(), 1e-6).variances.min() > 0
    still = extended_baum_welch(start, same := statistics(), same, 1)
    np.testing.assert_allclose([still.means, still.variances], [start.means, start.variances])


def test_a_ubm_without_the_channel_ignores_a_constant_offset_and_both_is_the_mean():
    random, goal = np.random.default_rng(0), Goal("speaker", True)
    clips = [clip(random.normal(n, 1, (80, 4)) ** 2, speaker=str(n)) for n in range(3)]
    probes, scores = [clips[0], clip(clips[0].frames + 3)], {}
    for channel in ("kept", "removed", "both"):
        model, _ = fitted(GmmUbm(mixtures=2, channel=channel), clips, goal=goal)
        Fitter().run(model, model.enrol({"0": clips[:1]}))
        scores[channel] = model.score(probes)[:, 0]
    assert np.ptp(scores["removed"]) < 1e-4 < 0.1 < np.ptp(scores["kept"])
    np.testing.assert_allclose(scores["both"], (scores["kept"] + scores["removed"]) / 2)


def test_the_scale_is_the_mean_and_deviation_of_all_the_frames():
    frames = np.random.default_rng(0).normal([0, 1e4, 5], [1, 0.1, 0], (90, 3)).astype(np.float32)
    scale = standard_scale(np.split(frames, [0, 7, 50]))
    np.testing.assert_allclose(scale.centre, frames.mean(axis=0, dtype=float), rtol=1e-6)
    np.testing.assert_allclose(
        1 / scale.factor, [*frames.std(axis=0, dtype=float)[:2], 1], rtol=1e-6
    )
