"""The audit of voices on 3 to 10 speakers of each corpus: as they are, and with one named twice."""

import argparse
import os
import random
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sorilab.apps.audit.voices import wrong_speakers
from sorilab.apps.studies.study import with_tables
from sorilab.corpora import Utterance, read_fsdd
from sorilab.corpora.detection import read_any
from sorilab.corpora.inspection import usable_corpus
from sorilab.results.findings import SAME_VOICE
from sorilab.results.layout import Grid, as_text

CORPORA = {
    "an4": "an4",
    "asc": "asc",
    "calls": "calls/speakers.csv",
    "commands": "commands/words.csv",
    "emodb": "emodb/emotions.csv",
    "fsdd": "fsdd",
    "kdigits": "kdigits/words.csv",
    "libri": "libri/speech.csv",
}
DRAWS, FEWEST_CLIPS, MOST_CLIPS = 16, 10, (10, 25, 50)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the draws; only 0 is stored")
    seed, rows = parser.parse_args().seed, []
    corpora = Path(os.environ.get("SORILAB_SHARED", "../shared")) / "corpora"
    for name, place in CORPORA.items():
        corpus = read_fsdd(str(corpora / place)) if name == "fsdd" else read_any(corpora / place)[1]
        voices: dict[str, list[Utterance]] = {}
        for each in usable_corpus(corpus, None, True).utterances:
            voices.setdefault(each.speaker, []).append(each)
        enough = [own for own in voices.values() if len(own) >= FEWEST_CLIPS]
        draw = random.Random(f"{name} {seed}")
        trials = [trial(enough, 3 + number % 8, draw) for number in range(DRAWS)]
        merged, doubted, found = np.array(trials).T
        shares = (f"{100 * x:.1f}" for x in (doubted.mean(), doubted.max()))
        rows.append([name, f"{merged.sum():.0f}", *shares, f"{found.sum():.0f}"])
    header = ["corpus", "false doubles", "doubted (%)", "at worst (%)", "true doubles found"]
    print(as_text(grid := Grid(header, rows, 1, [f"Of {DRAWS} draws from each corpus."])))
    if seed == 0:
        page = Path(__file__).with_name("README.md")
        page.write_text(with_tables(page.read_text("utf-8"), {"few": grid}), "utf-8")


def trial(
    voices: Sequence[list[Utterance]], speakers: int, draw: random.Random
) -> tuple[bool, float, bool]:
    """Whether two people are merged, the share of clips in doubt, and whether a double is found."""
    most, chosen = draw.choice(MOST_CLIPS), draw.sample(voices, min(speakers, len(voices)))
    first, *others = (draw.sample(own, min(most, len(own))) for own in chosen)
    rest, half = [each for own in others for each in own], len(first) // 2
    clean = wrong_speakers(first + rest, [])
    again = [replace(each, speaker=f"{each.speaker} again") for each in first[half:]]
    spoilt = wrong_speakers(first[:half] + again + rest, [])
    pairs = [{each.speaker, each.suggestion} for each in spoilt if each.kind == SAME_VOICE]
    return (
        any(each.kind == SAME_VOICE for each in clean),
        len({each.name for each in clean}) / len(first + rest),
        {first[0].speaker, again[0].speaker} in pairs,
    )


if __name__ == "__main__":
    main()
