"""Each corpus as a place where a verifier is used: its users, and everybody else."""

import argparse
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

import sorilab
from sorilab.cache import fingerprint
from sorilab.corpora import Utterance, read_asc, read_fsdd, read_manifest
from sorilab.corpora.inspection import usable_corpus
from sorilab.data.pools import apart, draw_speakers, in_splits, speakers_of
from sorilab.results.formats import as_text
from sorilab.results.layout import Grid
from sorilab.studies.study import with_tables
from sorilab.terminal import log_to_terminal
from sorilab.trained import TrainedRun

CORPORA = Path(os.environ.get("SORILAB_SHARED", "../shared")).resolve() / "corpora"
MODELS = ("gmm_ubm", "coil_tuned", "hmm", "pretrained", "fusion")
ASKED = 1
"""The percentage of false accepts."""
USERS, LOCALS, STRANGERS_CLIPS = 20, 10, 100
LONE_CLIPS = 5
_FSDD_USERS, _FSDD_TAKES = ("nicolas", "theo", "yweweler"), 10


@dataclass(frozen=True)
class Site:
    """`others` train the site's own run, and ten of them, `locals`, calibrate other runs."""

    enrol: list[Utterance]
    test: list[Utterance]
    others: list[Utterance]
    locals: list[Utterance]
    strangers: list[Utterance]
    """Impostors who are not enrolled."""

    def few_clips(self, user: str) -> list[Utterance]:
        """What one user alone enrols on: one take each of as many words as can be."""
        own = apart(self.enrol, {user})[1]
        ranks = {x: [y for y in own if y.text == x.text].index(x) for x in own}
        return sorted(own, key=lambda x: (ranks[x], fingerprint(user, x.text)))[:LONE_CLIPS]

    def write_manifest(self, path: Path) -> Path:
        columns = ["path", "speaker", "text", "take", "split", "session", "device"]
        rows = [[getattr(each, name) for name in columns] for each in self.others]
        pd.DataFrame(rows, columns=columns).to_csv(path, index=False)
        return path


def parse_options(description: str, models: Sequence[str] = MODELS) -> argparse.Namespace:
    """The scripts share one `--out`, and so the runs that it holds."""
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


@contextmanager
def copy_of(run: TrainedRun) -> Iterator[TrainedRun]:
    """To enrol into."""
    with tempfile.TemporaryDirectory() as folder:
        yield sorilab.load(shutil.copytree(run, Path(folder, "run")))


def read_sites(development: bool) -> dict[str, Site]:
    """`development` has other users, on whom settings may be chosen."""
    asc = usable_corpus(read_asc(str(CORPORA / "asc"))).utterances
    commands, calls, tuning = (
        usable_corpus(read_manifest(str(CORPORA / name))).utterances
        for name in ("commands/speakers.csv", "calls/speakers.csv", "calls/development.csv")
    )
    published = speakers_of(in_splits(asc, "val", "test"))
    asc_users = speakers_of(in_splits(asc, "train"))[:12] if development else published
    users, others = apart(asc, set(asc_users))[::-1]
    asc = [replace(x, split="enrol" if int(x.take) <= 7 else "test") for x in users]
    asc += [replace(x, split="") for x in others]
    commanders = speakers_of(in_splits(commands, "enrol"))[USERS * development :][:USERS]
    tuned_on = speakers_of(in_splits(tuning, "enrol"))
    callers = [x for x in speakers_of(in_splits(calls, "enrol")) if x not in tuned_on][:USERS]
    return {
        "asc": _site(asc, asc_users),
        "commands": _site(commands, commanders),
        "calls": _site(calls, tuned_on if development else callers),
    }


def read_fsdd_site(development: bool) -> Site:
    """With six speakers it cannot have a run and users at once, so all six train its run."""
    clips = usable_corpus(read_fsdd(str(CORPORA / "fsdd"))).utterances
    clips = [replace(x, split="") for x in clips if int(x.take) < 2 * _FSDD_TAKES]
    tuned_on, final = apart(clips, set(_FSDD_USERS))
    users, tested = (tuned_on, tuned_on) if development else (final, clips)
    enrol = [each for each in users if int(each.take) < _FSDD_TAKES]
    test = [each for each in tested if int(each.take) >= 2 * _FSDD_TAKES - 4]
    return Site(enrol, test, clips, [], [])


def _site(utterances: list[Utterance], users: list[str]) -> Site:
    others, own = apart(utterances, set(users))
    # Those with an enrolment and a test have enough speech to calibrate on.
    able = speakers_of(in_splits(others, "enrol") or others)
    chosen = draw_speakers(able, LOCALS / len(able), 0)
    rest, local = apart(others, chosen)
    strangers = sorted(rest, key=lambda each: fingerprint(each.name))[:STRANGERS_CLIPS]
    return Site(in_splits(own, "enrol"), in_splits(own, "test"), others, local, strangers)
