"""What a known length, or a list, saves on an4's sentences."""

from pathlib import Path

from material import part_of, percent, trained_on, utterances_in

from sorilab.results.layout import Grid


def sentences(corpora: Path, out: Path, split: str) -> Grid:
    utterances, rows = utterances_in(corpora / "an4"), []
    for model in ("hmm", "pretrained"):
        run = trained_on(
            utterances, out / f"an4_{model}", f"model={model}", "task.allow_unknown=true"
        )
        known = set(run.words())
        listed = sorted({x.text for x in utterances if known.issuperset(x.text.split())})
        tested = [each for each in part_of(run, split) if each.text in listed]
        plain = [run.recognize(x) == x.text for x in tested]
        counted = [run.recognize(x, words=len(x.text.split())) == x.text for x in tested]
        chosen = [run.recognize(x, phrases=listed) == x.text for x in tested]
        rows.append([model, *map(percent, (plain, counted, chosen))])
    note = f"Whole sentences right, of {len(tested)}. The list has all {len(listed)} in the corpus."
    return Grid(["model", "no grammar (%)", "--words (%)", "--phrases (%)"], rows, 1, [note])
