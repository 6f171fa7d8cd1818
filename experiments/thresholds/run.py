"""Does a threshold for 1 % of false accepts hold in another place? Prints and stores the table."""

import argparse
import json
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sites import Site, read_sites

import sorilab
from sorilab.atomic import write_text
from sorilab.corpora import Corpus, Utterance
from sorilab.data.pools import apart, speakers_of
from sorilab.results.formats import as_text
from sorilab.results.layout import Grid
from sorilab.runs.trained import TrainedRun
from sorilab.studies.study import with_tables
from sorilab.terminal import log_to_terminal

MODELS = ("gmm_ubm", "coil_tuned", "hmm", "pretrained", "fusion")
ASKED, LONE_USERS = 1, 4
HERE = Path(__file__).parent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/thresholds"))
    parser.add_argument("--models", nargs="+", default=MODELS)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--development", action="store_true", help="other users; stores nothing")
    options = parser.parse_args()
    corpora = Path(os.environ.get("SORILAB_SHARED", "../shared")).resolve() / "corpora"
    sites, out = (
        read_sites(corpora, options.development),
        options.out / ("development" * options.development),
    )
    out.mkdir(parents=True, exist_ok=True)
    for name, site in sites.items():
        site.write_manifest(out / f"{name}.csv")
    jobs = [(model, source) for model in options.models for source in ("synthetic", *sites)]
    found = Parallel(options.jobs, batch_size=1)(delayed(study)(*job, sites, out) for job in jobs)
    table = pd.DataFrame([row for rows in found for row in rows])
    grids = {"moved": moved_table(table), "at_home": home_table(table)}
    print("\n".join(map(as_text, grids.values())))
    if not options.development and tuple(options.models) == MODELS:
        table.round(2).to_csv(HERE / "results.csv", index=False)
        page = HERE / "README.md"
        page.write_text(with_tables(page.read_text(encoding="utf-8"), grids), encoding="utf-8")


def study(model: str, source: str, sites: dict[str, Site], out: Path) -> list[dict[str, object]]:
    """Train on `source`, and use the run at each site. A run on `calls` is used only there."""
    if (done := out / f"{model}_{source}.json").exists():
        return json.loads(done.read_text(encoding="utf-8"))
    log_to_terminal(logging.ERROR)
    corpus = ["data=digits1"] if source == "synthetic" else ["data=as_is", "corpus=manifest"]
    root = {} if source == "synthetic" else {"corpus.root": out / f"{source}.csv"}
    trained = sorilab.train(
        *corpus, model=model, task="verification", out=out / f"{model}_{source}", **root
    )
    rows = []
    for name, site in sites.items():
        if source != "calls" or name == source:
            with tempfile.TemporaryDirectory() as folder:
                run = sorilab.load(shutil.copytree(trained, Path(folder, "run")))
                figures = used_at(run, site, moved=name != source)
            rows.append({"model": model, "trained_on": source, "used_on": name, **figures})
            print(rows[-1], file=sys.stderr, flush=True)
    write_text(done, json.dumps(rows))
    return rows


def used_at(run: TrainedRun, site: Site, moved: bool) -> dict[str, object]:
    users = speakers_of(site.enrol)
    figures: dict[str, object] = {}
    alone = []
    for user in users[:LONE_USERS]:
        run.enroll(user, apart(site.enrol, {user})[1])
        alone.append(errors(run, [user], site.test)["guarded"])
        run.remove(user)
    figures["alone_false_accepts"], figures["alone_misses"] = np.mean(alone, axis=0).tolist()
    for user in users:
        run.enroll(user, apart(site.enrol, {user})[1])
    for name, rates in errors(run, users, site.test).items():
        figures[f"{name}_false_accepts"], figures[f"{name}_misses"] = rates
    if moved:
        figures["strangers_accepted"] = errors(run, users, site.strangers)["guarded"][0]
        figures["method"] = run.calibrate(Corpus(site.locals), false_accept=ASKED).method
        rates = errors(run, users, site.test)["guarded"]
        figures["calibrated_false_accepts"], figures["calibrated_misses"] = rates
    return figures


def errors(
    run: TrainedRun, users: Sequence[str], tested: Sequence[Utterance]
) -> dict[str, tuple[float, float]]:
    """False accepts and misses in percent: by `verify`, and by the run's bare threshold."""
    verdicts = run.verify_all(tested, names=users, false_accept=ASKED)
    targets = np.array([[each.speaker == user for user in users] for each in tested])
    decisions = {
        "guarded": np.array([[each[user].accepted for user in users] for each in verdicts]),
        "bare": np.array([[each[user].score for user in users] for each in verdicts])
        > run.threshold(ASKED),
    }
    return {
        name: (
            100 * float(x[~targets].mean()),
            100 * float((~x[targets]).sum() / max(targets.sum(), 1)),
        )
        for name, x in decisions.items()
    }


def moved_table(table: pd.DataFrame) -> Grid:
    home = table[table["trained_on"] == table["used_on"]].set_index(["model", "used_on"])
    rows = [
        [
            *(row["model"], row["trained_on"], row["used_on"]),
            *(_pair(row, name) for name in ("bare", "guarded")),
            f"{row['strangers_accepted']:.1f}",
            *(_pair(row, name) for name in ("alone", "calibrated")),
            f"{home['guarded_misses'][row['model'], row['used_on']]:.0f}",
        ]
        for _, row in table[table["trained_on"] != table["used_on"]].iterrows()
    ]
    header = [
        "model",
        "trained on",
        "used on",
        "bare",
        "verify",
        "strangers",
        "alone",
        "calibrated",
        "misses at home",
    ]
    return Grid(header, rows, 3, [f"False accepts / misses, in percent; {ASKED} % was asked for."])


def home_table(table: pd.DataFrame) -> Grid:
    rows = [
        [row["model"], row["used_on"], *(_pair(row, x) for x in ("bare", "guarded", "alone"))]
        for _, row in table[table["trained_on"] == table["used_on"]].iterrows()
    ]
    return Grid(["model", "corpus", "bare", "verify", "alone"], rows, 2, [])


def _pair(row: pd.Series, name: str) -> str:
    return f"{row[f'{name}_false_accepts']:.1f} / {row[f'{name}_misses']:.0f}"


if __name__ == "__main__":
    main()
