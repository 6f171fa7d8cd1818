"""One user alone, enrolled on five clips: how often do impostors pass, and the user fail?"""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sites import (
    ASKED,
    Site,
    copy_of,
    parse_options,
    read_fsdd_site,
    read_sites,
    show,
    trained_on,
)

from sorilab.atomic import write_text
from sorilab.cache import fingerprint
from sorilab.corpora import Utterance
from sorilab.data.pools import apart, speakers_of
from sorilab.errors import UserError
from sorilab.results.layout import Grid
from sorilab.trained import TrainedRun

USERS, IMPOSTORS_CLIPS = 12, 80


def main() -> None:
    options = parse_options(__doc__)
    sites = read_sites(options.development) | {"fsdd": read_fsdd_site(options.development)}
    manifests = [site.write_manifest(options.out / f"{x}.csv") for x, site in sites.items()]
    jobs = itertools.product(options.models, manifests)
    found = Parallel(options.jobs, batch_size=1)(
        delayed(study)(*job, sites, options.out) for job in jobs
    )
    table = pd.DataFrame(itertools.chain(*found))
    home = table["trained_on"] == table["used_on"]
    tables = {"alone": moved_table(table[~home]), "alone_at_home": home_table(table[home])}
    show(tables, options.publishes)


def study(model: str, manifest: Path, sites: dict[str, Site], out: Path) -> list[dict[str, object]]:
    source = manifest.stem
    if (done := out / f"{model}_{source}_alone.json").exists():
        return json.loads(done.read_text(encoding="utf-8"))
    with copy_of(trained_on(manifest, model, out)) as run:
        rows = [
            {"model": model, "trained_on": source, "used_on": name, **errors(run, site)}
            for name, site in sites.items()
            if not name == source == "fsdd"
        ]
    write_text(done, json.dumps(rows))
    return rows


def errors(run: TrainedRun, site: Site) -> dict[str, float]:
    """Mean false accepts and misses in percent: by `verify`, and by the bare threshold."""
    found = []
    for user in speakers_of(site.enrol)[:USERS]:
        run.enroll(user, site.few_clips(user))
        tested = clips_for(user, site)
        accepted = np.array(decisions(run, user, tested))
        run.remove(user)
        own = np.array([each.speaker == user for each in tested])
        found.append([*accepted[~own].mean(axis=0), *(~accepted[own]).mean(axis=0)])
    names = "false_accepts", "bare_false_accepts", "misses", "bare_misses"
    return dict(zip(names, (100 * np.mean(found, axis=0)).tolist(), strict=True))


def decisions(run: TrainedRun, user: str, tested: list[Utterance]) -> list[tuple[bool, bool]]:
    """By `verify`, and by the bare threshold. A clip too short for the model is rejected."""
    try:
        verdicts = [x[user] for x in run.verify_all(tested, names=[user], false_accept=ASKED)]
    except UserError:
        if (half := len(tested) // 2) == 0:
            return [(False, False)]
        return decisions(run, user, tested[:half]) + decisions(run, user, tested[half:])
    return [(x.accepted, x.score > run.threshold(ASKED)) for x in verdicts]


def clips_for(user: str, site: Site) -> list[Utterance]:
    """All their own test clips, and a draw of the other users'."""
    others, own = apart(site.test, {user})
    return [*own, *sorted(others, key=lambda x: fingerprint(user, x.name))[:IMPOSTORS_CLIPS]]


def moved_table(table: pd.DataFrame) -> Grid:
    rows = [
        [*pair, *map(_pair, own.itertuples()), f"{own['bare_false_accepts'].max():.0f}"]
        for pair, own in table.groupby(["trained_on", "used_on"], sort=False)
    ]
    header = ["trained on", "used on", *table["model"].unique(), "bare, at worst"]
    notes = [
        f"False accepts / misses, in percent; {ASKED} % was asked for.",
        "The last column is the most false accepts that any run's bare threshold gave.",
    ]
    return Grid(header, rows, 2, notes)


def home_table(table: pd.DataFrame) -> Grid:
    rows = [
        [name, kind, *(_pair(row, prefix) for row in own.itertuples())]
        for name, own in table.groupby("used_on", sort=False)
        for kind, prefix in (("the run's", "bare_"), ("the user's", ""))
    ]
    return Grid(["corpus", "threshold", *table["model"].unique()], rows, 2, [])


def _pair(row: tuple, prefix: str = "") -> str:
    return f"{getattr(row, f'{prefix}false_accepts'):.1f} / {getattr(row, f'{prefix}misses'):.0f}"


if __name__ == "__main__":
    main()
