"""How often `--reject` turns away unknown words and strangers, and how often known ones."""

import argparse
import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import sorilab
from sorilab.apps.studies.study import with_tables
from sorilab.corpora import Utterance, read_asc, read_manifest
from sorilab.corpora.inspection import usable_corpus
from sorilab.corpora.writing import write_manifest
from sorilab.data.pools import in_splits
from sorilab.results.csv_files import read_csv
from sorilab.results.layout import Grid, as_text
from sorilab.runtime.terminal import log_to_terminal

LEFT_OUT = (("no", "off"), ("left", "stop"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/rejection"))
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    corpora = Path(os.environ.get("SORILAB_SHARED", "../shared")).resolve() / "corpora"
    commands = usable_corpus(read_manifest(str(corpora / "commands/words.csv"))).utterances
    asc = usable_corpus(read_asc(str(corpora / "asc"))).utterances
    jobs = []
    for model in ("fusion", "pretrained", "hmm"):
        for words in LEFT_OUT:
            known = [each for each in commands if each.text not in words]
            unknown = [each for each in in_splits(commands, "test") if each.text in words]
            jobs.append(
                (model, "recognition", f"commands without {' and '.join(words)}", known, unknown)
            )
    known = [replace(each, split="") for each in in_splits(asc, "train", "val")]
    for model in ("gmm_ubm", "pretrained"):
        for task in ("identification", "verification"):
            jobs.append((model, task, "asc without 6 speakers", known, in_splits(asc, "test")))
    rows = Parallel(options.jobs, batch_size=1)(delayed(row)(*job, options.out) for job in jobs)
    grid = Grid(
        ["model", "task", "trained on", "unknown rejected (%)", "known rejected (%)"], rows, 3, []
    )
    print(as_text(grid))
    page = Path(__file__).with_name("README.md")
    page.write_text(with_tables(page.read_text("utf-8"), {"rejection": grid}), "utf-8")


def row(
    model: str,
    task: str,
    name: str,
    known: Sequence[Utterance],
    unknown: Sequence[Utterance],
    out: Path,
) -> list[str]:
    log_to_terminal(logging.ERROR)
    folder = out / f"{model} {task} {name}".replace(" ", "_")
    write_manifest(table := folder / "corpus.csv", known)
    run = sorilab.train(
        "data=as_is corpus=manifest",
        model=model,
        task=task,
        out=folder / "run",
        **{"corpus.root": table},
    )
    tested = set(read_csv(run.path / "scores.csv")["utterance"])
    own = [
        each for each in usable_corpus(read_manifest(str(table))).utterances if each.name in tested
    ]
    shares = (100 * np.mean([not run.answer(each) for each in clips]) for clips in (unknown, own))
    return [model, task, name, *(f"{each:.1f}" for each in shares)]


if __name__ == "__main__":
    main()
