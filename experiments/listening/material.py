"""The runs and the clips that the trials share."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import sorilab
from sorilab.corpora import Utterance
from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import usable_corpus
from sorilab.corpora.writing import write_manifest
from sorilab.results.csv_files import read_csv
from sorilab.results.layout import Grid
from sorilab.trained import TrainedRun

COMMANDS = "yes no up down left right on off stop go".split()
KOREAN = dict(zip("1234567890", "하나 둘 셋 넷 다섯 여섯 일곱 여덟 아홉 열".split(), strict=True))
BANDS = 0, 0.5, 0.8, 0.95, 1


def utterances_in(path: Path) -> list[Utterance]:
    return usable_corpus(read_any(path)[1]).utterances


def trained_on(utterances: list[Utterance], out: Path, *more: str) -> TrainedRun:
    """By `model=pretrained`, unless `more` names another."""
    write_manifest(manifest := out.with_suffix(".csv"), utterances)
    model = [] if any(each.startswith("model=") for each in more) else ["model=pretrained"]
    corpus = f"data=as_is corpus=manifest logger=none corpus.root='{manifest}'"
    return sorilab.train(*model, corpus, *more, out=out)


def part_of(run: TrainedRun, split: str) -> list[Utterance]:
    """Of a run from `trained_on`."""
    table = read_csv(run.path / "split.csv")
    names = set(table.loc[table["split"] == split, "utterance"])
    return [x for x in utterances_in(run.path.with_suffix(".csv")) if x.name in names]


def percent(marks: list[bool]) -> str:
    return f"{100 * np.mean(marks):.1f}"


def typed(out: Path, words: Sequence[str], language: str) -> TrainedRun:
    shutil.rmtree(folder := out / "typed", ignore_errors=True)
    return sorilab.create(folder, words=words, language=language)


def by_probability(chances: Sequence[float], right: Sequence[bool]) -> Grid:
    chances, right, rows = np.array(chances), np.array(right), []
    for number in np.unique(bands := np.digitize(chances, BANDS[1:-1])):
        name, own = f"{BANDS[number]:g} to {BANDS[number + 1]:g}", bands == number
        rows.append([name, str(own.sum()), percent(chances[own]), percent(right[own])])
    return Grid(["probability", "answers", "its mean (%)", "right (%)"], rows, 1, [])
