"""Each corpus as a place where a verifier is used: its users, and everybody else."""

import argparse
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import sorilab
from sorilab.apps.studies.study import with_tables
from sorilab.corpora import Utterance, read_manifest
from sorilab.corpora.inspection import usable_corpus
from sorilab.data.pools import apart, in_splits, speakers_of
from sorilab.results.layout import Grid, as_text
from sorilab.runtime.terminal import log_to_terminal
from sorilab.trained import TrainedRun

CORPORA = Path(os.environ.get("SORILAB_SHARED", "../shared")).resolve() / "corpora"
_USERS = 20


@dataclass(frozen=True)
class Site:
    """`others` train the site's own run."""

    enrol: list[Utterance]
    test: list[Utterance]
    others: list[Utterance]

    def write_manifest(self, path: Path) -> Path:
        columns = ["path", "speaker", "text", "take", "split", "session", "device"]
        rows = [[getattr(each, name) for name in columns] for each in self.others]
        pd.DataFrame(rows, columns=columns).to_csv(path, index=False)
        return path


def parse_options(description: str, models: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("outputs/thresholds"))
    parser.add_argument("--models", nargs="+", default=models)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--development", action="store_true", help="other users; stores nothing")
    options = parser.parse_args()
    options.out /= "development" * options.development
    options.out.mkdir(parents=True, exist_ok=True)
    options.publishes = not options.development and tuple(options.models) == tuple(models)
    return options


def show(tables: dict[str, Grid], publishes: bool) -> None:
    print("\n".join(map(as_text, tables.values())))
    if publishes:
        page = Path(__file__).with_name("README.md")
        page.write_text(with_tables(page.read_text("utf-8"), tables), "utf-8")


def trained_on(manifest: Path, model: str, out: Path, task: str = "verification") -> TrainedRun:
    log_to_terminal(logging.ERROR)
    settings = {"corpus.root": manifest, "out": out / f"{model}_{manifest.stem}"}
    return sorilab.train("data=as_is corpus=manifest", model=model, task=task, **settings)


def read_sites(development: bool) -> dict[str, Site]:
    """`development` has other users, on whom settings may be chosen."""
    commands, calls, tuning = (
        usable_corpus(read_manifest(str(CORPORA / name))).utterances
        for name in ("commands/speakers.csv", "calls/speakers.csv", "calls/development.csv")
    )
    commanders = speakers_of(in_splits(commands, "enrol"))[_USERS * development :][:_USERS]
    tuned_on = speakers_of(in_splits(tuning, "enrol"))
    callers = [x for x in speakers_of(in_splits(calls, "enrol")) if x not in tuned_on][:_USERS]
    return {
        "commands": _site(commands, commanders),
        "calls": _site(calls, tuned_on if development else callers),
    }


def _site(utterances: list[Utterance], users: list[str]) -> Site:
    others, own = apart(utterances, set(users))
    return Site(in_splits(own, "enrol"), in_splits(own, "test"), others)
