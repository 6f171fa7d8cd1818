"""Metrics of classification. Each label counts the same, however rare it is."""

import warnings

import numpy as np
import pandas as pd
import scipy.sparse

from sorilab.results.decisions import Decisions
from sorilab.results.detection import ranking_metrics
from sorilab.runtime.ordering import distinct

SCORE_PREFIX = "score_"
"""Before a label, it names the column of `scores.csv` with that label's scores."""
MAJORITY = ("majority_uar", "majority_accuracy")
"""Of always answering the test's commonest label."""
TRIALS_PER_SQUARED_SPEAKER = 2
"""A few speakers may agree by chance, so their trials count as fewer. Chosen by simulation."""


class Labels(Decisions):
    """All are in percent. With two labels and their scores, there are `auc` and `eer` too."""

    def __init__(self, scores: pd.DataFrame) -> None:
        super().__init__(scores, words=False)
        self.primary = "uar"
        self._units = pd.factorize(scores.get("take", scores["speaker"]), sort=True)[0]
        self._tested = distinct(scores["reference"])
        names = pd.Index([*self._tested, *distinct({*scores["hypothesis"]} - {*self._tested, ""})])
        said, heard = (names.get_indexer(scores[x]) for x in ("reference", "hypothesis"))
        self._said, self._heard, self._right = (
            self._tally(labels, rows, len(names))
            for labels, rows in ((said, said >= 0), (heard, heard >= 0), (said, said == heard))
        )
        self._leads, self._positive = _leads(scores, self._tested), said == 1

        clips = self._said.sum(axis=1)[: len(self._tested)].astype(int)
        holders = (self._said > 0).sum(axis=1)[: len(clips)]
        # Where a label follows the speaker, only its own speakers say anything about it.
        enough = np.minimum(clips, TRIALS_PER_SQUARED_SPEAKER * holders**2)
        balanced = max(int(len(clips) ** 2 / (1 / enough).sum()), 1)
        recalls = [f"recall_{name}" for name in self._tested]
        ranked = ["auc", "eer"] * (self._leads is not None)
        self.counts = (
            dict.fromkeys(["uar", *self.counts, "macro_f1", *ranked], len(scores))
            | self.counts
            | dict(zip(recalls, clips.tolist(), strict=True))
        )
        self.independent = (
            self.counts
            | dict.fromkeys(["uar", "macro_f1"], balanced)
            | dict.fromkeys(ranked, int(enough.min()))
            | dict(zip(recalls, enough.tolist(), strict=True))
        )
        baseline = 100 / len(clips), 100 * clips.max() / clips.sum()
        self.majority = dict(zip(MAJORITY, baseline, strict=True))

    def resampled(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        said, heard, right = (tally @ weights for tally in (self._said, self._heard, self._right))
        # A resample may lack a label, which then has no say in it.
        with np.errstate(invalid="ignore"), warnings.catch_warnings(action="ignore"):
            recalls = 100 * right / said
            found = super().resampled(weights) | {
                "uar": np.nanmean(recalls, axis=0),
                "macro_f1": np.nanmean(200 * right / (said + heard), axis=0),
            }
        found |= {f"recall_{name}": recalls[row] for row, name in enumerate(self._tested)}
        if self._leads is not None:
            found |= ranking_metrics(self._leads, self._positive, self._units, weights)
        return {name: found[name] for name in self.counts}

    def _tally(self, labels: np.ndarray, rows: np.ndarray, count: int) -> scipy.sparse.csr_array:
        """[labels, speakers]."""
        places, shape = (labels[rows], self._units[rows]), (count, len(self.speakers))
        return scipy.sparse.csr_array((np.ones(rows.sum()), places), shape=shape)


def _leads(scores: pd.DataFrame, tested: list[str]) -> np.ndarray | None:
    """The second of two labels' scores, less the first's."""
    columns = [SCORE_PREFIX + name for name in tested]
    if len(tested) != 2 or {*columns} != {x for x in scores if x.startswith(SCORE_PREFIX)}:
        return None
    leads = (scores[columns[1]] - scores[columns[0]]).to_numpy(float)
    return None if np.isnan(leads).any() else leads


def as_detection(scores: pd.DataFrame) -> pd.DataFrame | None:
    """Columns `score` and `target`, for a DET curve; None unless there are two scored labels."""
    leads = _leads(scores, tested := distinct(scores["reference"]))
    if leads is None:
        return None
    return pd.DataFrame({"score": leads, "target": (scores["reference"] == tested[1]).to_numpy()})
