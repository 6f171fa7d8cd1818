"""How the hybrid's first alignment decides its errors on digit strings. Rewrites their table.

python experiments/hybrid_start.py
"""

import logging
import os
from pathlib import Path

import sorilab
from sorilab.apps.studies.study import with_tables
from sorilab.corpora import read_an4
from sorilab.corpora.writing import write_manifest
from sorilab.results.layout import Grid, as_text
from sorilab.runtime.terminal import log_to_terminal

PAGE, OUT = Path(__file__).parents[1] / "docs/methods/hybrid.md", Path("outputs/hybrid_start")
DIGITS = {"OH", "ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE"}
SYSTEMS = {
    "hmm": "model=hmm",
    "mlp_hmm": "model=mlp_hmm",
    "mlp_hmm, from even shares": "model=mlp_hmm model.gaussian_rounds=0",
}


def main() -> None:
    log_to_terminal(logging.ERROR)
    corpora = Path(os.environ.get("SORILAB_SHARED", "../shared")).resolve() / "corpora"
    strings = [x for x in read_an4(corpora / "an4").utterances if set(x.text.split()) <= DIGITS]
    write_manifest(OUT / "digits.csv", strings)
    asc = f"corpus=asc corpus.root={corpora}/asc"
    protocols = {
        "an4's digit strings": f"data=as_is corpus=manifest corpus.root={OUT}/digits.csv "
        "data.folds=3 split=val",
        "asc, spliced strings": f"data=digits4 data.strings=10 {asc}",
        "asc, single digits": f"data=digits1 {asc}",
    }
    rows = [
        [
            name,
            *(
                errors(f"{system} {x} out={OUT}/{row}-{n}")
                for n, x in enumerate(protocols.values())
            ),
        ]
        for row, (name, system) in enumerate(SYSTEMS.items())
    ]
    grid = Grid(["model", *protocols], rows, 1, ["Word errors in percent, with 95 % intervals."])
    print(as_text(grid))
    PAGE.write_text(with_tables(PAGE.read_text("utf-8"), {"start": grid}), "utf-8")


def errors(command: str) -> str:
    found = sorilab.train(command).results.set_index("metric").loc["wer"]
    return "{:.1f} [{:.1f}, {:.1f}]".format(*map(float, found[["value", "ci_low", "ci_high"]]))


if __name__ == "__main__":
    main()
