"""Whole runs on 5 and on 50 hours of one-second clips, on all cores.

The corpus is simulated: asc's 1,800 training clips, copied 10 or 100 times under new speakers'
names, each copy with its own faint noise. The held-out clips are asc's own, and do not grow.
The models have their default sizes and augmentation, and fewer epochs.

The files and their features take about 18 GB, and most of an hour to make. They are kept for the
next time if SORILAB_LARGE names a folder.
"""

import csv
import functools
import os
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from commands import TRAIN, timed
from timing import Row, asc

from sorilab.threads import map_threads

COPIES = {5: 10, 50: 100}
MODELS = {
    "hmm": ("words", ["model.epochs=4", "model.split_every=1"]),
    "gmm_ubm": ("speakers", ["model.epochs=16"]),
    "tcresnet": ("words", ["model.epochs=1"]),
}
_CLOCK = """
import time
from lightning import Callback

class Clock(Callback):
    def on_train_epoch_start(self, trainer, model):
        self.started = time.perf_counter()

    def on_train_epoch_end(self, trainer, model):
        if not model.stage.name.startswith("enrolment"):
            with open("epochs.txt", "a") as file:
                print(time.perf_counter() - self.started, file=file)
"""


def fifty_hours(model: str) -> Iterator[Row]:
    folder = Path(os.environ.get("SORILAB_LARGE") or _scratch().name).resolve()
    if not (folder / f"speakers{max(COPIES)}.csv").exists():
        write_corpora(folder)
    (short, _), (long, memory) = (run(folder, model, hours) for hours in COPIES)
    yield Row(f"{model} on 50 hours: an epoch", "s", long, "≤ 11", "on 5 hours", short)
    yield Row(f"{model} on 50 hours: peak memory", "GB", memory, "≤ 4")


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """One for all the models, which is deleted at the exit."""
    return tempfile.TemporaryDirectory()


def run(folder: Path, model: str, hours: int) -> tuple[float, float]:
    """The mean seconds of an epoch, and the whole run's peak memory in GB."""
    classes, settings = MODELS[model]
    (folder / "clock.py").write_text(_CLOCK)
    (epochs := folder / "epochs.txt").write_text("")
    corpus = ["data=as_is", "corpus=manifest", f"corpus.root={classes}{hours}.csv"]
    command = [
        *TRAIN,
        f"model={model}",
        *settings,
        *corpus,
        "+callbacks.clock._target_=clock.Clock",
    ]
    _, memory = timed(*command, folder=str(folder), SORILAB_CACHE=str(folder / "cache"))
    return statistics.mean(map(float, epochs.read_text().split())), memory


def write_corpora(folder: Path) -> None:
    """The audio, and for each size a manifest to learn words from and one for speakers."""
    train = [(x, x.read()) for x in asc().utterances if x.split == "train"]
    held_out = [x for x in asc().utterances if x.split != "train"]

    def write_copy(number: int) -> list[tuple[object, ...]]:
        random, rows = np.random.default_rng(number), []
        (folder / str(number)).mkdir(parents=True, exist_ok=True)
        for index, (each, sound) in enumerate(train):
            noise = random.standard_normal(sound.samples.shape[1], np.float32) / 2000
            path = f"{number}/{index}.wav"
            soundfile.write(folder / path, 0.9 * sound.samples[0] + noise, sound.rate)
            rows.append((path, f"{each.speaker}-{number}", each.text, "train"))
        return rows

    copies = map_threads(write_copy, range(max(COPIES.values())))
    tests = {
        "words": [(x.path, x.speaker, x.text, x.split) for x in held_out],
        "speakers": [
            (x.path, x.speaker, x.text, "enrol" if int(x.take) <= 7 else "test") for x in held_out
        ],
    }
    for hours, count in COPIES.items():
        for classes, rows in tests.items():
            with (folder / f"{classes}{hours}.csv").open("w", newline="", encoding="utf-8") as file:
                copied = (row for copy in copies[:count] for row in copy)
                csv.writer(file).writerows([("path", "speaker", "text", "split"), *copied, *rows])
