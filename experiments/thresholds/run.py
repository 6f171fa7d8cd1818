"""Does a threshold for 1 % of false accepts hold in another place? Prints and stores the table."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sites import ASKED, Site, copy_of, parse_options, read_sites, show, trained_on

from sorilab.atomic import write_text
from sorilab.corpora import Corpus, Utterance
from sorilab.data.pools import apart, speakers_of
from sorilab.results.layout import Grid
from sorilab.trained import TrainedRun


def main() -> None:
    options = parse_options(__doc__)
    sites, out = read_sites(options.development), options.out
    manifests = [site.write_manifest(out / f"{name}.csv") for name, site in sites.items()]
    jobs = [(model, manifest) for model in options.models for manifest in manifests]
    found = Parallel(options.jobs, batch_size=1)(delayed(study)(*job, sites, out) for job in jobs)
    table = pd.DataFrame([row for rows in found for row in rows])
    show({"moved": moved_table(table), "at_home": home_table(table)}, options.publishes)
    if options.publishes:
        table.round(2).to_csv(Path(__file__).with_name("results.csv"), index=False)


def study(model: str, manifest: Path, sites: dict[str, Site], out: Path) -> list[dict[str, object]]:
    """Train on the manifest, and use the run at each site. A run on `calls` is used only there."""
    source = manifest.stem
    if (done := out / f"{model}_{source}.json").exists():
        return json.loads(done.read_text(encoding="utf-8"))
    trained, rows = trained_on(manifest, model, out), []
    for name, site in sites.items():
        if source != "calls" or name == source:
            with copy_of(trained) as run:
                figures = used_at(run, site, moved=name != source)
            rows.append({"model": model, "trained_on": source, "used_on": name, **figures})
    write_text(done, json.dumps(rows))
    return rows


def used_at(run: TrainedRun, site: Site, moved: bool) -> dict[str, object]:
    users = speakers_of(site.enrol)
    figures: dict[str, object] = {}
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
            _pair(row, "calibrated"),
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
        "calibrated",
        "misses at home",
    ]
    return Grid(header, rows, 3, [f"False accepts / misses, in percent; {ASKED} % was asked for."])


def home_table(table: pd.DataFrame) -> Grid:
    rows = [
        [row["model"], row["used_on"], *(_pair(row, x) for x in ("bare", "guarded"))]
        for _, row in table[table["trained_on"] == table["used_on"]].iterrows()
    ]
    return Grid(["model", "corpus", "bare", "verify"], rows, 2, [])


def _pair(row: pd.Series, name: str) -> str:
    return f"{row[f'{name}_false_accepts']:.1f} / {row[f'{name}_misses']:.0f}"


if __name__ == "__main__":
    main()
