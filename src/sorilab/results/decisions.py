"""Metrics of identification and recognition: one answer per utterance."""

from collections import Counter
from itertools import zip_longest

import numpy as np
import pandas as pd
from rapidfuzz.distance import Levenshtein

from sorilab.none_of_these import NONE

_EDITS = {"replace": "substitutions", "delete": "deletions", "insert": "insertions"}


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
            ratios["wer"] = [each.total() for each in edits], lengths
            for kind in _EDITS.values():
                ratios[kind] = [each[kind] for each in edits], lengths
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
        counted, trials = self.tallies[self.primary]
        errors = counted if self.primary == "wer" else trials - counted
        table = pd.DataFrame({"speaker": self._voices, "errors": errors, "trials": trials})
        return table.groupby("speaker").sum().astype(int).reset_index()
