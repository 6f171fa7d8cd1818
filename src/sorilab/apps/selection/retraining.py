"""`auto --after`: the test of an earlier training, and a paired comparison with its winner."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from sorilab.apps.selection.record import Record, error_name
from sorilab.corpora import Corpus, Utterance
from sorilab.corpora.corpus import always_trains
from sorilab.corpora.writing import as_written
from sorilab.results.csv_files import read_csv
from sorilab.results.metrics import as_error
from sorilab.results.run_folder import RunFolder
from sorilab.results.uncertainty import SIGNIFICANCE_LEVEL, Estimate, paired_difference, trials_of
from sorilab.runtime.errors import UserError, some_of
from sorilab.runtime.ordering import distinct

_LEAST_TESTED_SHARE = 0.1
_OF_SPEAKERS = ("verification", "identification")


class Outgrown(Exception):
    """Says why the earlier test cannot be kept."""


@dataclass(frozen=True)
class AutoFolder:
    """A finished folder of `auto`. Recordings are known by their samples, as names may change."""

    record: Record
    best: RunFolder

    @classmethod
    def of(cls, out: Path, task: str) -> Self:
        record, best = Record.read(out), RunFolder(out / "best").require_finished()
        if best.record["kind"] != task:
            raise UserError(f"{out} is of {best.record['kind']}, and not of {task}.")
        return cls(record, best)

    def splits(self) -> dict[str, str]:
        """By each recording's digest."""
        table = read_csv(self.best.path / "split.csv", numbers=False)
        rows = zip(map(self._recording, table["utterance"]), table["split"], strict=True)
        return {digest: split for (digest, _), split in rows}

    def trials(self) -> pd.DataFrame:
        """The test's, indexed by what each one asked."""
        scores = self.best.scores(next(iter(self.best.record["trials"])))
        asked = ["claimed", "target"] if "claimed" in scores else ["reference"]
        recordings = ["".join(self._recording(name)) for name in scores["utterance"]]
        trials = scores.assign(take=recordings).set_index(["take", *asked], drop=False)
        return trials[~trials.index.duplicated()].rename_axis([None] * (len(asked) + 1))

    def _recording(self, name: str) -> tuple[str, str]:
        """Its digest, and the place of a piece that was cut from a long one."""
        whole, _, place = (name, "", "") if name in self.record.clips else name.rpartition("@")
        return self.record.clips.get(whole, name), place


def with_earlier_test(
    corpus: Corpus, labels: Mapping[str, str], earlier: AutoFolder
) -> list[Utterance]:
    """Every recording, with its split. `labels` are the task's, by name, of those that have one."""
    task, before, everything = earlier.best.record["kind"], earlier.splits(), as_written(corpus)
    clips = [clip for clip in everything if clip.name in labels and not always_trains(clip)]

    def among(*splits: str) -> list[Utterance]:
        return [clip for clip in clips if before.get(clip.audio.digest) in splits]

    def classes(some: list[Utterance]) -> set[str]:
        return {labels[clip.name] for clip in some}

    tested, learnt = among("test"), among("train", "val", "enrol")
    if len(tested) < _LEAST_TESTED_SHARE * len(clips):
        raise Outgrown("it would be under a tenth of the corpus")
    are_sentences = task == "recognition" and 2 * len(classes(clips)) > len(clips)
    if not are_sentences and (new := classes(clips) - classes(tested + learnt)):
        raise Outgrown(f"it lacks {some_of(distinct(new))}")
    background = classes(among("train")) if task == "verification" else set()
    if not are_sentences and (lost := classes(tested) - (classes(learnt) - background)):
        raise Outgrown(f"nothing would teach {some_of(distinct(lost))}")
    # Those who were only tested stay so, or the test would no longer be of new voices.
    unheard = {clip.speaker for clip in tested} - {"", *(clip.speaker for clip in learnt)}

    def split_of(clip: Utterance) -> str:
        is_tested = before.get(clip.audio.digest) == "test"
        if not always_trains(clip) and (
            is_tested or (clip.speaker in unheard and not corpus.speakers_may_be_words)
        ):
            return "test"
        return (
            "enrol" if task in _OF_SPEAKERS and clip.speaker not in {"", *background} else "train"
        )

    return [replace(clip, split=split_of(clip)) for clip in everything]


def progress_since(earlier: AutoFolder, now: AutoFolder) -> str:
    """On the trials that both tests had. Neither model was trained on those."""
    before, after, kind = earlier.trials(), now.trials(), now.best.record["kind"]
    common = after.index.intersection(before.index, sort=False)
    after, before = after.loc[common], before.loc[common]
    if after.empty or ("target" in after and after["target"].nunique() < 2):
        return "It shares no test with the earlier model, so the two cannot be compared."
    clips, metric = after["take"].nunique(), now.best.record["main_metrics"][0]
    # Speakers are resampled if there are several, as in any comparison.
    unused = ["take"] if after["speaker"].nunique() > 1 else []
    tables = after, before.assign(speaker=after["speaker"])
    new, old = (
        Estimate([trials_of(kind, table.drop(columns=unused).reset_index(drop=True))], metric)
        for table in tables
    )
    errors, p = [as_error(metric, x.value) for x in (old, new)], paired_difference(new, old).p
    opening = f"On the {clips} test clips that it shares with the earlier model, the "
    opening += error_name(metric)
    if np.isclose(errors[0], errors[1]):
        return f"{opening} stays at {errors[1]:.2f} %."
    verdict = "better" if errors[1] < errors[0] else "worse"
    verdict = f"it is {verdict}" if p < SIGNIFICANCE_LEVEL else f"{verdict}, but that may be chance"
    test = f" (paired test: p = {p:.2g})" if np.isfinite(p) else ""
    return f"{opening} went from {errors[0]:.2f} to {errors[1]:.2f} %: {verdict}{test}."
