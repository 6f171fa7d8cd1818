"""Metrics of classification, against scikit-learn and by simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm
from sklearn import metrics

from sorilab.results.labels import Labels
from sorilab.results.uncertainty import Estimate, measure, paired_difference


def drawn(random, names, speakers, clips, follows=False, lead=1.5):
    """Each speaker is easier or harder, by a normal offset of deviation 0.5."""
    voices, shares = np.repeat(np.arange(speakers), clips), np.arange(1, len(names) + 1)
    said = random.choice(len(names), len(voices), p=shares / shares.sum())
    said = voices % len(names) if follows else said
    scores = random.normal(size=(len(said), len(names)))
    scores[np.arange(len(said)), said] += lead + random.normal(0, 0.5, speakers)[voices]
    table = pd.DataFrame(scores, columns=[f"score_{name}" for name in names])
    return table.assign(
        speaker=voices.astype(str),
        reference=np.array(names)[said],
        hypothesis=np.array(names)[scores.argmax(axis=1)],
    )


@pytest.mark.parametrize("seed", range(6))
def test_they_equal_scikit_learns_under_any_weights(seed):
    random = np.random.default_rng(seed)
    table = drawn(random, ["a", "b", "c", "d"][: 2 + seed % 3], 7, 12).round(1)
    weights = random.integers(1, 4, (7, 1)) if seed > 2 else np.ones((7, 1))
    found = {name: x[0] / 100 for name, x in Labels(table).resampled(weights).items()}
    given = table["reference"], table["hypothesis"]
    own = {"sample_weight": weights[table["speaker"].astype(int), 0]}
    assert found["uar"] == pytest.approx(metrics.balanced_accuracy_score(*given, **own))
    assert found["macro_f1"] == pytest.approx(metrics.f1_score(*given, average="macro", **own))
    recalls = [x for name, x in found.items() if name.startswith("recall_")]
    assert recalls == pytest.approx(metrics.recall_score(*given, average=None, **own))
    assert ("auc" in found) == (seed % 3 == 0)
    if "auc" in found:
        ranked = table["reference"] == "b", table["score_b"] - table["score_a"]
        assert found["auc"] == pytest.approx(metrics.roc_auc_score(*ranked, **own))
        accepts, hits, _ = metrics.roc_curve(*ranked, **own)
        crossing = brentq(lambda x: 1 - x - np.interp(x, accepts, hits), 0, 1)
        assert found["eer"] == pytest.approx(crossing, abs=1e-6)


def test_an_answer_that_is_never_right_lowers_f1_as_in_scikit_learn():
    table = pd.DataFrame({"speaker": [*"1122"], "reference": [*"aabb"], "hypothesis": [*"acbb"]})
    expected = metrics.f1_score(table["reference"], table["hypothesis"], average="macro")
    assert Labels(table).values()["macro_f1"] == pytest.approx(100 * expected)
    assert Labels(table).values()["uar"] == 75


@pytest.mark.slow
@pytest.mark.parametrize(
    ("labels", "speakers", "follows"), [(2, 5, False), (4, 10, False), (2, 12, True), (3, 30, True)]
)
def test_their_intervals_cover_the_truth(labels, speakers, follows):
    random, names = np.random.default_rng(0), [*"abcd"[:labels]]
    truth = pd.Series(Labels(drawn(random, names, 60_000, 3, follows)).values())
    if labels == 2:
        assert truth["uar"] == pytest.approx(100 * norm.cdf(1.5 / 1.5), abs=0.5)
    covered = []
    for _ in range(300):
        table = measure(Labels(drawn(random, names, speakers, 30, follows))).set_index("metric")
        table = table.loc[truth.index]
        covered.append((table["ci_low"] <= truth) & (truth <= table["ci_high"]))
    assert pd.DataFrame(covered).mean().min() >= 0.93


def test_a_paired_test_finds_a_real_difference_and_seldom_another():
    random = np.random.default_rng(0)

    def p(lead):
        systems = (drawn(random, [*"abc"], 12, 30, True, x) for x in (1.5, lead))
        return paired_difference(*(Estimate([Labels(x)], "uar") for x in systems)).p

    assert np.mean([p(1.5) < 0.05 for _ in range(60)]) <= 0.1
    assert p(0.3) < 0.01
