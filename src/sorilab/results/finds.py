"""Metrics of listening for single words: what `listen` finds in streams."""

import numpy as np
import pandas as pd

from sorilab.results.alarms import weighted_medians
from sorilab.runtime.rejection import NONE

FALSE_FINDS = "false_finds_per_minute"


def answers_in(scores: pd.DataFrame) -> pd.DataFrame:
    """A row for each word that was said, with what was found there. Other tables stay as they are.

    In a table of streams, a row is one of the listener's cuts. `seconds` is its delay, or in other
    speech the stream's length.
    """
    if "stream" not in scores or "hop" in scores:
        return scores
    said = scores.assign(hypothesis=_found(scores))[scores["reference"] != NONE]
    ranks = (said["hypothesis"] == "") + 1 * (said["hypothesis"] != said["reference"])
    return (
        said.loc[ranks.sort_values(kind="stable").index]
        .drop_duplicates("utterance")
        .sort_index()
        .drop(columns="stream")
    )


class Finds:
    """`right`, `wrong`, `missed` and `extra` are in percent of the words."""

    primary = "right"

    def __init__(self, scores: pd.DataFrame) -> None:
        codes, names = pd.factorize(scores.get("take", scores["speaker"]), sort=True)
        self.speakers, rows = list(names), scores.assign(unit=codes, found=_found(scores) != "")
        words, speech = answers_in(rows), rows[rows["stream"] == "speech"]
        right, missed = words["hypothesis"] == words["reference"], words["hypothesis"] == ""

        def tally(table: pd.DataFrame, values: object = None) -> np.ndarray:
            return np.bincount(table["unit"], values, len(names)).astype(float)  # type: ignore[arg-type]

        beside, streams = rows[rows["stream"] == "word"], speech.drop_duplicates("utterance")
        extra = tally(beside, beside["found"]) - tally(words, ~missed)
        shares = {"right": right, "wrong": ~right & ~missed, "missed": missed}
        self._tallies = {name: (100 * tally(words, x), tally(words)) for name, x in shares.items()}
        self._tallies["extra"] = 100 * extra, tally(words)
        self._tallies[FALSE_FINDS] = (
            tally(speech, speech["found"]),
            tally(streams, streams["seconds"] / 60),
        )
        self.minutes = float(streams["seconds"].sum() / 60)
        self._delays = words.loc[right, "seconds"].to_numpy(), words.loc[right, "unit"].to_numpy()
        self.independent = dict.fromkeys(shares, len(words))
        self.counts = self.independent | {"extra": len(words), FALSE_FINDS: len(speech)}
        self.counts |= {"delay_seconds": int(right.sum())} if right.any() else {}

    def values(self) -> dict[str, float]:
        evenly = np.ones((len(self.speakers), 1))
        return {name: float(each[0]) for name, each in self.resampled(evenly).items()}

    def resampled(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The metrics for each column of `weights` [speakers, resamples]."""
        # A resample may hold no word, or no other speech.
        with np.errstate(invalid="ignore"):
            found = {name: (x @ weights) / (y @ weights) for name, (x, y) in self._tallies.items()}
        found["delay_seconds"] = weighted_medians(self._delays[0], weights[self._delays[1]])
        return {name: found[name] for name in self.counts}


def _found(scores: pd.DataFrame) -> pd.Series:
    passes = (scores["score"] > scores.get("threshold", -np.inf)) & (scores["hypothesis"] != NONE)
    return scores["hypothesis"].where(passes, "")
