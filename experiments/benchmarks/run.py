"""Run every benchmark, or those named, and print each beside its peer.

    python experiments/benchmarks/run.py [--save] [NAME ...]

`--save` rewrites those rows of results.csv, and the tables of docs/performance.md.
"""

import argparse
import os
import sys
from functools import partial
from pathlib import Path

import commands
import encoders
import exported
import features
import hmm
import large_corpus
import monophones
import nets
import pandas as pd
import scale
import served
import small_model
import spotter
import starting
import typed_words
import whisper_frames
from timing import Row

from sorilab.apps.studies.study import with_tables
from sorilab.results.layout import Grid, as_text, number
from sorilab.runtime.files import write_text

JOBS = {
    "backprop": nets.speaker_nets,
    "hcnn": nets.predictors,
    "rwcnn": nets.rwcnn,
    "tcresnet": nets.tcresnet,
    "lengths": nets.varied_lengths,
    "hmm": hmm.gmm_hmm,
    "kaldi": monophones.against_kaldi,
    "embedding": encoders.embedding,
    "whisper": whisper_frames.frames,
    "typed": typed_words.answers,
    "spotter": spotter.streaming,
    "export": exported.cold_start,
    "long": exported.long_file,
    "small": small_model.small_file,
    "run": starting.runs,
    "short": starting.short_commands,
    "serve": served.answers,
    "review": served.large_review,
    "mfcc": features.mfcc,
    "lpcc": features.lpc_cepstra,
    "compile": commands.compilation,
    "train": commands.default_command,
    "sweep": commands.parallel_sweep,
    "use": commands.enrol_and_verify,
    "an4": commands.an4_decoding,
    "results": scale.results,
    "large_preparation": large_corpus.preparation,
    **{f"large_{x}": partial(large_corpus.fifty_hours, x) for x in large_corpus.MODELS},
}
HERE = Path(__file__).resolve().parent


def grids(table: pd.DataFrame) -> dict[str, Grid]:
    paired, alone = table[table["peer"] != ""], table[table["peer"] == ""]
    ratios = [
        [
            x.job,
            x.unit,
            number(x.ours),
            x.peer,
            number(x.theirs),
            number(x.ratio),
            x.target,
            x.check,
        ]
        for x in paired.itertuples()
    ]
    header = ["job", "unit", "sorilab", "peer", "peer's", "ratio", "target", "agreement"]
    limits = [[x.job, x.unit, number(x.ours), x.target] for x in alone.itertuples()]
    return {
        "ratios": Grid(header, ratios, 2, []),
        "limits": Grid(["job", "unit", "sorilab", "target"], limits, 2, []),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(JOBS))
    parser.add_argument("--save", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.names) - set(JOBS):
        parser.error(f"no benchmark {', '.join(unknown)}; there are {', '.join(JOBS)}")
    os.environ["SORILAB_PROGRESS"] = "0"
    rows: list[tuple[str, Row]] = []
    for name in options.names or JOBS:
        print(f"Running {name}", file=sys.stderr)
        rows += [(name, row) for row in JOBS[name]()]
    table = pd.DataFrame([{"name": name, **row._asdict()} for name, row in rows])
    table["ratio"] = table["ours"] / table["theirs"]
    print("\n".join(as_text(grid) for grid in grids(table).values() if grid.rows))
    if options.save:
        save(table)


def save(table: pd.DataFrame) -> None:
    stored, page = HERE / "results.csv", HERE.parents[1] / "docs" / "performance.md"
    if stored.exists():
        before = pd.read_csv(stored, keep_default_na=False, na_values={"theirs": "", "ratio": ""})
        table = pd.concat([before[~before["name"].isin(table["name"])], table])
    table = table.sort_values("name", key=lambda x: x.map(list(JOBS).index), kind="stable")
    write_text(stored, table.to_csv(index=False, float_format="%.4g", lineterminator="\n"))
    write_text(page, with_tables(page.read_text(encoding="utf-8"), grids(table)))


if __name__ == "__main__":
    main()
