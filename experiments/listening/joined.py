"""Listening with runs of words: to spliced streams, and to recordings that were never cut."""

from pathlib import Path

import numpy as np
from material import COMMANDS, KOREAN, by_probability, percent, trained_on, typed, utterances_in
from rapidfuzz.distance import Levenshtein

import sorilab
from sorilab.corpora.synthetic import spoken
from sorilab.results.layout import Grid
from sorilab.results.run_folder import RunFolder
from sorilab.runtime.rejection import NONE
from sorilab.stored.checkpoint import Checkpoint

METRICS = {
    "right": "right (%)",
    "wrong": "wrong (%)",
    "missed": "missed (%)",
    "extra": "extra (%)",
    "false_finds_per_minute": "false finds a minute",
    "delay_seconds": "median delay (s)",
}
NEAR_MISSES = """
    guess less yet mess low snow know-how note cup hub upper town gown dawn noun lift loft let theft
    light ride white write-up gone con odd offer cough soft step shop stomp top goat glow toe
""".split()
RATE, MINUTES_OF_OTHER_SPEECH = 16_000, 10


def streams(corpora: Path, out: Path, split: str) -> Grid:
    table = sorilab.load(out / "streams").results.set_index(["condition", "metric"])
    rows = [
        [
            name,
            *(
                f"{table.loc[(name, x), 'value']:.{1 + ('%' not in y)}f}"
                for x, y in METRICS.items()
            ),
        ]
        for name in ("quiet", "noise", "speech")
    ]
    words = table.loc[("quiet", "right"), "n"]
    return Grid(["condition", *METRICS.values()], rows, 1, [f"{words:.0f} words in each. Spliced."])


def probabilities(corpora: Path, out: Path, split: str) -> Grid:
    """Of every answer in the words' streams, accepted or not."""
    run, odds = RunFolder(out / "streams"), Checkpoint.load(out / "streams").odds
    assert odds
    chances, right = [], []
    for rows in map(run.scores, run.record["trials"]):
        rows = rows[(rows["stream"] == "word") & (rows["hypothesis"] != NONE)]
        chances += map(odds.probability, rows["score"])
        right += [*(rows["hypothesis"] == rows["reference"])]
    return by_probability(chances, right)


def other_words(corpora: Path, out: Path, split: str) -> Grid:
    misses = [x.read().samples[0] for x in spoken(NEAR_MISSES, "en-us")]
    read = utterances_in(corpora / "libri/speech.csv")
    read = [x for x in read if (x.split == "test") == (split == "test")][::8]
    speech = np.concatenate([x.read().samples[0] for x in read])
    speech, rows = speech[: MINUTES_OF_OTHER_SPEECH * 60 * RATE], []
    runs = {"pretrained": sorilab.load(out / "streams"), "typed": typed(out, COMMANDS, "en")}
    for name, run in runs.items():
        taken = percent([bool([*run.listen(np.pad(x, RATE // 2), RATE)]) for x in misses])
        finds = len([*run.listen(speech, RATE)]) * 60 * RATE / len(speech)
        rows.append([name, taken, f"{finds:.1f}"])
    header = ["model", "near misses found (%)", "finds a minute in read speech"]
    note = f"{len(misses)} synthetic near misses; {len(speech) / RATE / 60:.0f} minutes of speech."
    return Grid(header, rows, 1, [note])


def counting(corpora: Path, out: Path, split: str) -> Grid:
    """It has one speaker, who is in no split."""
    doubtful, digits = ("k06", "k07", "k11"), "1234567890"
    clips = [x for x in utterances_in(corpora / "kdigits/words.csv") if x.speaker not in doubtful]
    paths = sorted((corpora / "kdigits/unsegmented").glob("*.flac")) if split == "test" else []
    rows = []
    for name, run, said in (
        ("pretrained", trained_on(clips, out / "kdigits"), [*digits]),
        ("typed", typed(out, [*KOREAN.values()], "ko"), [KOREAN[x] for x in digits]),
    ):
        heard = [[x.word for x in run.listen(path)] for path in paths]
        edits = [x.tag for each in heard for x in Levenshtein.editops(said, each)]
        counts = (str(edits.count(each)) for each in ("replace", "delete", "insert"))
        rows.append([name, str(len(said) * len(paths)), *counts])
    return Grid(["model", "words", "wrong", "missed", "added"], rows, 1, [])
