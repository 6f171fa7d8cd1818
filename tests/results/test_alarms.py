"""The metrics of spotting, against a plain loop over the windows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sorilab.results.alarms import Alarms
from sorilab.results.uncertainty import measure

COLUMNS = ["utterance", "speaker", "stream", "reference", "seconds", "hop", "hypothesis", "score"]


def table(seed, hop=6.0):
    """1.5 hours of speech at that hop, 60 phrases, and 10 withheld ones."""
    random, rows = np.random.default_rng(seed), []
    for stream in range(30):
        for step in range(30):
            word, score = random.choice(["a", "b"], p=[0.8, 0.2]), random.normal(-3, 1.5)
            rows.append((f"o{stream}", f"r{stream % 5}", "speech", "", step, hop, word, score))
    for stream in range(70):
        kind = "phrase" if stream < 60 else "withheld"
        for step in (-0.4, 0.1, 0.6):
            word, score = random.choice(["a", "b"], p=[0.8, 0.2]), random.normal(1, 2)
            rows.append((f"p{stream}", f"s{stream % 7}", kind, "a", step, hop, word, score))
    return pd.DataFrame(rows, columns=COLUMNS)


def finds(rows, threshold):
    found, last = [], None
    for row in rows.itertuples():
        now = (row.utterance, row.hypothesis) if row.score > threshold else None
        found += [row] * (now not in (None, last))
        last = now
    return found


def missed(rows, threshold):
    said = rows[rows["stream"] == "phrase"]
    found = {x.utterance for x in finds(said, threshold) if x.hypothesis == x.reference}
    return 100 * (1 - len(found) / said["utterance"].nunique())


@pytest.mark.parametrize("seed", range(3))
def test_each_metric_is_what_a_listener_would_count(seed):
    rows = table(seed).assign(threshold=0.3)
    values, speech = Alarms(rows).values(), rows[rows["stream"] == "speech"]
    assert values["false_alarms_per_hour"] == pytest.approx(len(finds(speech, 0.3)) / 1.5)
    assert values["misses"] == pytest.approx(missed(rows, 0.3))
    hits = [x for x in finds(rows[rows["stream"] == "phrase"], 0.3) if x.hypothesis == "a"]
    delays = pd.DataFrame(hits).groupby("utterance")["seconds"].min()
    assert values["delay_seconds"] == delays.quantile(0.5, "lower")
    raised = {x.utterance for x in finds(rows[rows["stream"] == "withheld"], 0.3)}
    assert values["withheld_alarms"] == pytest.approx(10 * len(raised))
    for rate, allowed in ((1, 1), (2, 3), (10, 15)):
        levels = sorted(speech["score"], reverse=True)
        lowest = next(x for x in levels if len(finds(speech, x - 1e-9)) > allowed)
        assert values[f"misses_at_{rate}_per_hour"] == pytest.approx(missed(rows, lowest))
        assert Alarms(rows.drop(columns="threshold")).threshold_for(rate) == lowest


def test_an_alarm_for_another_phrase_is_counted_beside_the_right_one():
    rows = table(0).assign(threshold=0.3)
    rows.loc[rows["utterance"].isin(["p1", "p2"]), "reference"] = "b"
    found = finds(rows[rows["stream"] == "phrase"], 0.3)
    wrong = {x.utterance for x in found if x.hypothesis != x.reference}
    assert Alarms(rows).values()["wrong_alarms"] == pytest.approx(100 * len(wrong) / 60)


def test_no_rate_is_stated_that_the_hours_cannot_show():
    assert [*Alarms(table(0)).values()] == [f"misses_at_{x}_per_hour" for x in (1, 2, 10)]
    assert Alarms(table(0, hop=0.2)).primary == "misses_at_100_per_hour"
    assert Alarms(table(0, hop=50)).primary == "misses_at_0.1_per_hour"
    rates, misses = Alarms(table(0)).trade_off()
    assert rates[0] == pytest.approx(1 / 1.5)
    assert misses[0] == Alarms(table(0)).values()["misses_at_1_per_hour"]


def test_no_false_alarm_is_not_a_rate_of_zero():
    row = (
        measure(Alarms(table(0).assign(threshold=4))).set_index("metric").T["false_alarms_per_hour"]
    )
    assert (row["value"], row["ci_low"]) == (0, 0)
    assert row["ci_high"] == pytest.approx(stats.chi2.ppf(0.975, 2) / 2 / 1.5)


def test_a_weight_of_two_is_a_speaker_twice():
    rows = table(1).assign(threshold=0.0)
    again = rows[rows["speaker"].isin(["r1", "s2"])]
    doubled = Alarms(pd.concat([rows, again.assign(utterance=again["utterance"] + "x")]))
    weights = np.array([[1 + (each in ("r1", "s2"))] for each in Alarms(rows).speakers])
    found = {name: x[0] for name, x in Alarms(rows).resampled(weights).items()}
    assert found == pytest.approx(doubled.values())
