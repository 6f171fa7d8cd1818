"""Metrics of spotting: misses against false alarms an hour, and delay."""

import numpy as np
import pandas as pd
from scipy import special

STATED_RATES = (0.1, 0.5, 1, 2, 10, 100, 1000)
"""False alarms an hour. Misses are given at the lowest few that the hours can show."""
FALSE_ALARMS = "false_alarms_per_hour"
_RATES_SHOWN = 3


def misses_at(rate: float) -> str:
    """The metric's name."""
    return f"misses_at_{rate:g}_per_hour"


def poisson_interval(rate: float, time: float, tail: float) -> tuple[float, float]:
    """Of a rate of alarms. With none, every resample agrees on a rate of zero."""
    count = round(rate * time)
    low = special.gammaincinv(count, tail) if count else 0
    return low / time, special.gammaincinv(count + 1, 1 - tail) / time


class Alarms:
    """A row of `scores` is one window, and each stream's rows are in order.

    Where rows have a `threshold`, scores are taken against it, so that folds can be pooled.
    """

    def __init__(self, scores: pd.DataFrame) -> None:
        self.has_threshold = "threshold" in scores
        codes, names = pd.factorize(scores.get("take", scores["speaker"]), sort=True)
        self.speakers = list(names)
        rows = scores.assign(unit=codes, score=scores["score"] - scores.get("threshold", 0))
        speech = rows[rows["stream"] == "speech"]
        self._unit_hours = np.bincount(speech["unit"], speech["hop"], len(names)) / 3600
        self.hours = float(self._unit_hours.sum())
        self._edges = _edges(speech)
        said = rows[rows["stream"] == "phrase"]
        right = said["score"].where(said["hypothesis"] == said["reference"], -np.inf)
        streams = said.assign(score=right, delay=said["seconds"].where(right > 0))
        streams["wrong"] = (said["hypothesis"] != said["reference"]) & (said["score"] > 0)
        columns = {
            "unit": "first",
            "wrong": "max",
            "speaker": "first",
            "score": "max",
            "delay": "min",
        }
        self._phrases = streams.groupby("utterance", sort=False).agg(columns)
        withheld = rows[rows["stream"] == "withheld"].groupby("utterance", sort=False)
        self._withheld = withheld.agg({"unit": "first", "score": "max"})

        shown = [rate for rate in STATED_RATES if rate * self.hours >= 1][:_RATES_SHOWN]
        self._rates = {misses_at(each): each for each in shown}
        self.primary = next(iter(self._rates), "misses")
        self.independent = dict.fromkeys(self._rates, len(self._phrases))
        self.counts = dict(self.independent)
        if self.has_threshold or not shown:
            self.independent["misses"] = self.counts["misses"] = len(self._phrases)
            self.counts[FALSE_ALARMS] = len(speech)
            if said["reference"].nunique() > 1:
                self.independent["wrong_alarms"] = self.counts["wrong_alarms"] = len(self._phrases)
            if found := int(self._phrases["delay"].count()):
                self.counts["delay_seconds"] = found
            if count := len(self._withheld):
                self.independent["withheld_alarms"] = self.counts["withheld_alarms"] = count

    def values(self) -> dict[str, float]:
        evenly = np.ones((len(self.speakers), 1))
        return {name: float(each[0]) for name, each in self.resampled(evenly).items()}

    def resampled(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The metrics for each column of `weights` [speakers, resamples]."""
        levels, steps, units = self._edges
        hours, phrases = self._unit_hours @ weights, self._phrases
        found = {name: np.empty(weights.shape[1]) for name in (*self._rates, FALSE_ALARMS)}
        for column, own in enumerate(weights.T):
            alarms = np.append(0, np.cumsum(steps * own[units]))
            found[FALSE_ALARMS][column] = alarms[np.count_nonzero(levels > 0)]
            most = np.maximum.accumulate(alarms[1:])
            for name, rate in self._rates.items():
                allowed = np.searchsorted(most, rate * hours[column] + 1e-9, "right")
                found[name][column] = levels[allowed] if allowed < len(levels) else -np.inf
        scores = phrases["score"].to_numpy()[:, None]
        said, withheld = (weights[x["unit"].to_numpy(int)] for x in (phrases, self._withheld))
        # A resample may hold no phrase, or no other speech.
        with np.errstate(invalid="ignore", divide="ignore"):
            for name in self._rates:
                missed = _percent(scores <= found[name], said)
                found[name] = np.where(hours > 0, missed, np.nan)
            found[FALSE_ALARMS] /= hours
            found["misses"] = _percent(scores <= 0, said)
            found["wrong_alarms"] = _percent(phrases["wrong"].to_numpy(bool)[:, None], said)
            raised = self._withheld["score"].to_numpy()[:, None] > 0
            found["withheld_alarms"] = _percent(raised, withheld)
        found["delay_seconds"] = weighted_medians(phrases["delay"].to_numpy(), said)
        return {name: found[name] for name in self.counts}

    def trade_off(self) -> tuple[np.ndarray, np.ndarray]:
        """False alarms an hour, from one in all the hours, and the percent missed at each."""
        levels, steps, _ = self._edges
        most = np.maximum.accumulate(np.cumsum(steps))
        counts = np.arange(1, int(most.max(initial=1)) + 1)
        thresholds = np.append(levels, -np.inf)[np.searchsorted(most, counts, "right")]
        scores = np.sort(self._phrases["score"].to_numpy())
        return counts / self.hours, 100 * np.searchsorted(scores, thresholds, "right") / len(scores)

    def threshold_for(self, rate: float) -> float:
        """The lowest with no more false alarms an hour than that."""
        levels, steps, _ = self._edges
        most = np.maximum.accumulate(np.cumsum(steps))
        return float(np.append(levels, -np.inf)[np.searchsorted(most, rate * self.hours, "right")])

    def phrase_scores(self) -> np.ndarray:
        """The best lead of each phrase that was said."""
        return self._phrases["score"].to_numpy()

    def errors_by_speaker(self) -> pd.DataFrame:
        """Misses at the threshold."""
        missed = (self._phrases["score"] <= 0).groupby(self._phrases["speaker"])
        return pd.DataFrame({"errors": missed.sum(), "trials": missed.size()}).reset_index()


def _edges(speech: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the highest, each threshold at which the alarms change, by what, and whose they are.

    A window raises an alarm below its own score, and down to that of the window before it, if the
    same phrase led there.
    """
    same = (speech[["utterance", "hypothesis"]] == speech[["utterance", "hypothesis"]].shift()).all(
        axis=1
    )
    scores, floors = (
        speech["score"].to_numpy(),
        speech["score"].shift().where(same, -np.inf).to_numpy(),
    )
    rises = scores > floors
    ends = rises & (floors > -np.inf)
    levels = np.concatenate([floors[ends], scores[rises]])
    steps = np.repeat([-1, 1], [ends.sum(), rises.sum()])
    units = np.concatenate([speech["unit"].to_numpy()[each] for each in (ends, rises)])
    order = np.argsort(-levels, kind="stable")
    return levels[order], steps[order], units[order]


def _percent(marked: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return 100 * (marked * weights).sum(axis=0) / weights.sum(axis=0)


def weighted_medians(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each column of `weights`, passing over NaN."""
    order = np.argsort(values)[: np.isfinite(values).sum()]
    sums = np.cumsum(weights[order], axis=0)
    if not len(order):
        return np.full(weights.shape[1], np.nan)
    return np.where(sums[-1] > 0, values[order][(sums < sums[-1] / 2).sum(axis=0)], np.nan)
