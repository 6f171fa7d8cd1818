"""Metrics of identification and recognition, and each speaker's errors."""

from collections import Counter
from itertools import zip_longest

import numpy as np
import pandas as pd
from rapidfuzz.distance import Levenshtein
from scipy import special

from sorilab.results.alarms import Alarms
from sorilab.results.finds import answers_in
from sorilab.runtime.rejection import NONE
from sorilab.runtime.thresholds import threshold_for

_EDITS = {"replace": "substitutions", "delete": "deletions", "insert": "insertions"}
_MORE_POINTS, _MORE_TIMES, _CHANCE, _MOST_NAMED = 30, 3, 0.001, 3


def word_edits(reference: str, hypothesis: str) -> Counter[str]:
    """The substitutions, deletions and insertions of a shortest alignment.

    >>> sorted(word_edits("1 2 3", "1 5 3 3").items())
    [('insertions', 1), ('substitutions', 1)]
    """
    edits = Levenshtein.editops(reference.split(), hypothesis.split())
    return Counter(_EDITS[edit.tag] for edit in edits)


def aligned_words(reference: str, hypothesis: str) -> list[tuple[str, str]]:
    """Pairs of a word said and the word heard; an empty string stands for no word."""
    said, heard = reference.split(), hypothesis.split()
    pairs: list[tuple[str, str]] = []
    for step in Levenshtein.opcodes(said, heard):
        left, right = said[step.src_start : step.src_end], heard[step.dest_start : step.dest_end]
        pairs += zip_longest(left, right, fillvalue="")
    return pairs


def by_device(scores: pd.DataFrame) -> dict[str, np.ndarray]:
    """The rows of the same and of another device, by a metric's suffix, if there are both."""
    same = scores["same_device"].to_numpy() if "same_device" in scores else np.empty(0)
    parts = {"_same_device": same == 1, "_other_device": same == 0}
    return parts if all(rows.any() for rows in parts.values()) else {}


class Decisions:
    """Answers, tallied by speaker so that they can be measured under any weighting of speakers.

    `accuracy` counts whole utterances. With `words`, the rest are percent of the words said.
    With a `take` column there is no second speaker, and takes stand in the speakers' place.
    """

    def __init__(self, scores: pd.DataFrame, words: bool) -> None:
        self.primary = "wer" if words else "accuracy"
        answers = list(zip(scores["reference"], scores["hypothesis"], strict=True))
        codes, names = pd.factorize(scores.get("take", scores["speaker"]), sort=True)
        self.speakers, self._voices = list(names), scores["speaker"].groupby(codes).first()
        ratios: dict[str, tuple[list[int], list[int]]] = {}
        ratios["accuracy"] = ([said == heard for said, heard in answers], [1] * len(answers))
        if words:
            edits = [word_edits(*answer) for answer in answers]
            lengths = [len(said.split()) for said, _ in answers]
            ratios["wer"] = [edit.total() for edit in edits], lengths
            for kind in _EDITS.values():
                ratios[kind] = [edit[kind] for edit in edits], lengths
        if words and any(said == NONE for said, _ in answers):
            is_none, passed = (np.array([each[n] == NONE for each in answers]) for n in (0, 1))
            ratios["false_accepts"] = list(is_none & ~passed), list(is_none)
            ratios["misses"] = list(~is_none & passed), list(~is_none)
        for suffix, rows in by_device(scores).items():
            above, below = (list(rows * each) for each in ratios[self.primary])
            ratios[self.primary + suffix] = above, below
        self.tallies = {
            name: (np.bincount(codes, above), np.bincount(codes, below))
            for name, (above, below) in ratios.items()
        }
        self.tallies = {name: x for name, x in self.tallies.items() if x[1].any()}
        self.counts = {name: int(below.sum()) for name, (_, below) in self.tallies.items()}
        self.independent = self.counts

    def values(self) -> dict[str, float]:
        evenly = np.ones((len(self.speakers), 1))
        return {name: float(each[0]) for name, each in self.resampled(evenly).items()}

    def resampled(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The metrics for each column of `weights` [speakers, resamples]."""
        # A resample may hold nobody who used another device.
        with np.errstate(invalid="ignore"):
            return {
                name: 100 * (above @ weights) / (below @ weights)
                for name, (above, below) in self.tallies.items()
            }

    def errors_by_speaker(self) -> pd.DataFrame:
        counted, trials = self.tallies["wer" if self.primary == "wer" else "accuracy"]
        errors = counted if self.primary == "wer" else trials - counted
        table = pd.DataFrame({"speaker": self._voices, "errors": errors, "trials": trials})
        return table.groupby("speaker").sum().astype(int).reset_index()


def errors_by_speaker(kind: str, scores: pd.DataFrame, impostors: bool = False) -> pd.DataFrame:
    """Columns speaker, errors and trials.

    In verification they are misses at equal errors, or with `impostors` the false accepts.
    """
    if kind == "spotting":
        return Alarms(scores).errors_by_speaker()
    if kind != "verification":
        return Decisions(answers_in(scores), words=kind == "recognition").errors_by_speaker()
    if "fold" in scores:
        # Each fold's model has a scale of its own, and so needs a threshold of its own.
        folds = (own.drop(columns="fold") for _, own in scores.groupby("fold"))
        tables = (errors_by_speaker(kind, own, impostors) for own in folds)
        return pd.concat(tables, ignore_index=True)
    true, false = (scores[scores["target"] == x] for x in (1, 0))
    threshold = threshold_for(true["score"].to_numpy(), false["score"].to_numpy(), None)
    trials = false if impostors else true
    wrong = ((trials["score"] > threshold) == impostors).groupby(trials["speaker"])
    return pd.DataFrame({"errors": wrong.sum(), "trials": wrong.size()}).reset_index()


def outlying_speakers(table: pd.DataFrame) -> list[tuple[str, float, float]]:
    """The worst few, each with their error rate and the others', in percent."""
    found, errors, trials = [], table["errors"].sum(), table["trials"].sum()
    for speaker, own, count in table[["speaker", "errors", "trials"]].itertuples(index=False):
        if count == trials or not own or not speaker:
            continue
        rate, rest = own / count, (errors - own) / (trials - count)
        chance = special.bdtrc(min(own, count) - 1, count, min(max(rest, 1 / trials), 1))
        if (
            rate > max(rest + _MORE_POINTS / 100, _MORE_TIMES * rest)
            and chance * len(table) < _CHANCE
        ):
            found.append((speaker, 100 * rate, 100 * rest))
    return sorted(found, key=lambda each: -each[1])[:_MOST_NAMED]
