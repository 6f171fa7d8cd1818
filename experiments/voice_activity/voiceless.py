"""What it costs that a sound with no voice gets no answer. Rewrites the README's table."""

import argparse
from pathlib import Path

from run import CORPORA, listed

import sorilab
from sorilab.apps.studies.study import with_tables
from sorilab.data.pools import in_splits
from sorilab.results.layout import Grid, as_text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/voice_activity"))
    out, rows = parser.parse_args().out, []
    for name in ("commands", "kdigits"):
        tested = in_splits(listed(manifest := f"{name}/words.csv"), "test")
        for model in ("pretrained", "hmm"):
            asked = {"model": model, "corpus.root": CORPORA.resolve() / manifest}
            run = sorilab.train(
                "task=recognition data=as_is corpus=manifest", out=out / f"{name}_{model}", **asked
            )
            refused = [each for each in tested if run.lacks_a_voice(each)]
            lost = sum(run.answer(each).best == each.text for each in refused)
            counts = len(tested), len(refused), lost
            rows.append([name, model, *map(str, counts), f"{100 * lost / len(tested):.2f}"])
    header = ["corpus", "model", "test clips", "no answer", "would be right", "cost (points)"]
    print(as_text(grid := Grid(header, rows, 2, [])))
    page = Path(__file__).with_name("README.md")
    page.write_text(with_tables(page.read_text("utf-8"), {"voiceless": grid}), "utf-8")


if __name__ == "__main__":
    main()
