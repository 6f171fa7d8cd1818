import jiwer
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from scipy.optimize import brentq
from sklearn.metrics import roc_curve

from sorilab.results.decisions import errors_by_speaker, outlying_speakers
from sorilab.results.detection import equal_error_rate, threshold_for
from sorilab.results.uncertainty import Estimate, measure, paired_difference, trials_of
from sorilab.runtime.thresholds import HeldOut


def verification(random, speakers=12, each=15, separation=2.5):
    """Trials in which some voices are easier than others, as both claimant and impostor."""
    actual, claimed, _ = np.indices((speakers, speakers, each)).reshape(3, -1)
    ease, mimicry = random.normal(0, 0.5, speakers), random.normal(0, 0.3, speakers)
    targets = actual == claimed
    means = np.where(targets, separation + ease[actual], mimicry[actual] + mimicry[claimed])
    columns = {
        "speaker": actual,
        "claimed": claimed,
        "target": targets,
        "score": random.normal(means),
    }
    return pd.DataFrame(columns)


def decisions(random, chances, each=60):
    speakers = np.repeat(np.arange(len(chances)), each)
    right = random.random(len(speakers)) < chances[speakers]
    return pd.DataFrame({"speaker": speakers, "reference": 1, "hypothesis": right.astype(int)})


@pytest.mark.parametrize("decimals", [9, 0])
def test_eer_and_min_dcf_match_scikit_learns_curve_with_and_without_ties(decimals):
    table = verification(np.random.default_rng(0)).round(decimals)
    accepts, hits, _ = roc_curve(table["target"], table["score"])
    values = trials_of("verification", table).values()
    assert values["eer"] == pytest.approx(
        100 * brentq(lambda x: 1 - x - np.interp(x, accepts, hits), 0, 1)
    )
    assert values["min_dcf"] == pytest.approx((1 - hits + 99 * accepts).min())


def test_eer_is_unchanged_by_any_rising_rescaling():
    table = verification(np.random.default_rng(1))
    scores, targets = table["score"].to_numpy(), table["target"].to_numpy()
    rescaled = [1e6 * scores - 1e9, np.exp(scores), scores**3, 1e-9 * scores]
    assert {equal_error_rate(x, targets) for x in rescaled} == {equal_error_rate(scores, targets)}
    extremes = [equal_error_rate(x, targets) for x in (1e4 * targets, -1.0 * targets, 0 * scores)]
    assert extremes == [0, 100, 50]


def test_weighting_speakers_is_the_same_as_repeating_their_trials():
    table, weights = verification(np.random.default_rng(2), 5), np.array([2, 0, 1, 3, 1])
    copies = weights[table["speaker"]] * np.where(table["target"], 1, weights[table["claimed"]])
    repeated = trials_of("verification", table.loc[table.index.repeat(copies)]).values()
    weighted = trials_of("verification", table).resampled(weights[:, None])
    assert {name: value[0] for name, value in weighted.items()} == pytest.approx(repeated)


def test_thresholds():
    targets, impostors = np.arange(90.0, 190), np.arange(100.0)
    assert (impostors > threshold_for(targets, impostors, 3)).sum() == 3
    assert threshold_for(targets, impostors, None) == 94.5


def test_wer_matches_jiwer():
    random = np.random.default_rng(0)
    said, heard = (
        [" ".join(random.choice(list("abc"), random.integers(x, 7))) for _ in range(200)]
        for x in (1, 0)
    )
    values = trials_of(
        "recognition", pd.DataFrame({"speaker": "s", "reference": said, "hypothesis": heard})
    ).values()
    peer, words = jiwer.process_words(said, heard), len(" ".join(said).split())
    assert values["wer"] == pytest.approx(100 * peer.wer)
    for kind in ("substitutions", "deletions", "insertions"):
        assert values[kind] == pytest.approx(100 * getattr(peer, kind) / words)


def test_no_errors_do_not_give_an_empty_interval():
    row = measure(
        trials_of("identification", decisions(np.random.default_rng(0), np.ones(5)))
    ).iloc[0]
    assert (row["value"], row["ci_high"]) == (100, 100) and 90 < row["ci_low"] < 99.5


def covers(trials, truth):
    row = measure(trials).iloc[0]
    return row["ci_low"] <= truth <= row["ci_high"]


@pytest.mark.slow
@pytest.mark.parametrize("speakers", [2, 3, 4, 6, 20])
@pytest.mark.parametrize("shape", [(8, 2), (3, 0.3)], ids=["even", "a few hard speakers"])
def test_accuracy_intervals_cover_the_truth(speakers, shape):
    random, truth = np.random.default_rng(0), 100 * shape[0] / sum(shape)
    studies = (decisions(random, random.beta(*shape, speakers)) for _ in range(300))
    share = np.mean([covers(trials_of("identification", x), truth) for x in studies])
    assert share >= 0.93 if speakers < 20 else 0.88 <= share <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("speakers", [2, 3, 5])
def test_wer_and_eer_intervals_cover_the_truth_for_few_speakers(speakers):
    random = np.random.default_rng(0)

    def sentences():
        owners = np.repeat(np.arange(speakers), 15)
        wrong = random.random((len(owners), 4)) < random.beta(2, 10, speakers)[owners, None]
        heard = [" ".join(row) for row in np.where(wrong, "x", "a")]
        table = pd.DataFrame({"speaker": owners, "reference": "a a a a", "hypothesis": heard})
        return measure(trials_of("recognition", table)).set_index("metric").loc["wer"]

    assert (
        np.mean([x["ci_low"] <= 100 / 6 <= x["ci_high"] for x in (sentences() for _ in range(200))])
        >= 0.93
    )
    truth = 100 * scipy.stats.norm.cdf(-2.5 / (np.sqrt(1.25) + np.sqrt(1.18)))
    studies = (trials_of("verification", verification(random, speakers, 40)) for _ in range(150))
    assert np.mean([covers(each, truth) for each in studies]) >= 0.93


def test_eer_intervals_cover_the_truth():
    from scipy.special import ndtr

    random = np.random.default_rng(0)
    truth = 100 * ndtr(-2.5 / (np.sqrt(1 + 0.5**2) + np.sqrt(1 + 2 * 0.3**2)))
    studies = (trials_of("verification", verification(random)) for _ in range(250))
    assert 0.92 <= np.mean([covers(each, truth) for each in studies]) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["identification", "verification"])
def test_equal_systems_are_rarely_called_different_and_unequal_ones_often(kind):
    random = np.random.default_rng(1)

    def p_value(advantage):
        chances = random.beta(8, 2, 12)
        tables = [
            verification(random, separation=2.5 + 16 * x)
            if kind == "verification"
            else decisions(random, chances + x)
            for x in (advantage, 0)
        ]
        trials = [trials_of(kind, table) for table in tables]
        return paired_difference(*(Estimate([x], x.primary) for x in trials)).p

    assert 0.015 <= np.mean([p_value(0) < 0.05 for _ in range(250)]) <= 0.08
    assert np.mean([p_value(0.12) < 0.05 for _ in range(20)]) >= 0.8


def test_a_difference_within_the_spread_of_seeds_is_not_significant():
    random = np.random.default_rng(0)
    lucky, plain = (
        Estimate(
            [trials_of("identification", decisions(random, np.full(30, x), 300)) for x in seeds],
            "accuracy",
        )
        for seeds in ([0.95, 0.8, 0.75], [0.8, 0.8, 0.8])
    )
    assert (
        paired_difference(lucky, plain).difference > 2 and paired_difference(lucky, plain).p > 0.3
    )


def test_likelihood_ratios_and_their_costs_match_the_gaussian_case():
    """For unit normals at +1 and -1, a score's true log likelihood ratio is twice the score."""
    random, targets = np.random.default_rng(0), np.arange(40_000) % 2 == 0
    scores = random.normal(2.0 * targets - 1)
    held_out = HeldOut.of(scores, targets)
    np.testing.assert_allclose(held_out.llr(np.array([-2, 0, 2])), [-4, 0, 4], atol=0.1)
    speakers = (np.arange(len(scores)) // 2 % 10).astype(str)
    claimed = np.where(targets, speakers, np.roll(speakers, 2))
    table = pd.DataFrame(
        {"speaker": speakers, "claimed": claimed, "target": targets, "score": scores}
    )
    values = trials_of("verification", held_out.decided(table), 0.2).values()
    normal, bayes = scipy.stats.norm, np.log(4) / 2
    assert values["act_dcf"] == pytest.approx(
        normal.cdf(bayes - 1) + 4 * normal.sf(bayes + 1), abs=0.02
    )
    assert values["cllr"] == pytest.approx(
        normal(1).expect(lambda x: np.logaddexp(0, -2 * x)) / np.log(2), abs=0.01
    )
    assert values["misses"] == pytest.approx(100 * normal.cdf(-1), abs=0.5)


def test_no_speaker_is_blamed_for_the_scale_of_their_fold():
    random = np.random.default_rng(0)
    folds = [
        verification(random, speakers=3, each=40, separation=4).assign(fold=n) for n in range(4)
    ]
    scores = pd.concat(folds, ignore_index=True)
    scores["speaker"] += 3 * scores["fold"]
    scores["score"] -= 4 * (scores["fold"] == 0)
    assert not outlying_speakers(errors_by_speaker("verification", scores))
    scores["score"] -= 4 * ((scores["speaker"] == 7) & scores["target"])
    assert [x[0] for x in outlying_speakers(errors_by_speaker("verification", scores))] == [7]
