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
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from commands import ON_ASC, TRAIN, timed
from timing import Row, asc, in_turns

from sorilab.runtime.threads import map_threads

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
_STOP = """
import os
from lightning import Callback

class Stop(Callback):
    def on_train_epoch_start(self, trainer, model):
        os._exit(0)
"""


def preparation() -> Iterator[Row]:
    """`hmm` from an empty cache to its first epoch, on two threads and on one."""
    (_folder() / "stop.py").write_text(_STOP)
    command = [*TRAIN, "model=hmm", "+callbacks.stop._target_=stop.Stop"]

    def seconds(threads: int) -> tuple[float, float]:
        with tempfile.TemporaryDirectory(dir=_folder()) as cache:
            asked = *_corpus("words", 50), f"out={cache}/run"
            variables = {"SORILAB_CACHE": cache, "OMP_NUM_THREADS": str(threads)}
            # Or the system would still be writing the corpus, or the last turn's cache, to disk.
            os.sync()
            # Or only the first turn would find the files on a cold disk.
            map_threads(lambda path: len(path.read_bytes()), _folder().glob("[0-9]*/*.wav"))
            started = time.time()
            whole, _ = timed(*command, *asked, folder=str(_folder()), **variables)
            last_written = max(each.stat().st_mtime for each in Path(cache).glob("features/*/*"))
        return last_written - started, whole

    # So that no kernel is compiled on the clock.
    timed(*TRAIN, "model=hmm", *ON_ASC, "data=digits1", "trainer.max_epochs=1")
    jobs = "Preparing 50 hours, until features are cached", "The same, until hmm's first epoch"
    before, two, one, after = _plain_gain(), seconds(2), seconds(1), _plain_gain()
    for job, on_two, on_one in zip(jobs, two, one, strict=True):
        yield Row(job, "audio hours/h", 50 * 3600 / on_two, "", "one core", 50 * 3600 / on_one)
    job, plain = "The second core's gain, until features are cached", (before + after) / 2
    yield Row(job, "times", one[0] / two[0], "≥ 0.9", "a plain Python loop's", plain)


def _plain_gain() -> float:
    """What a second core adds to work that shares nothing. Virtual ones can add far less than 2."""
    loop = [sys.executable, "-c", "total = 0\nfor step in range(30_000_000): total += step"]

    def at_once(count: int) -> None:
        for process in [subprocess.Popen(loop) for _ in range(count)]:
            process.wait()

    two, one = in_turns(lambda: at_once(2), lambda: at_once(1))
    return 2 * one / two


def fifty_hours(model: str) -> Iterator[Row]:
    (short, _), (long, memory) = (run(_folder(), model, hours) for hours in COPIES)
    yield Row(f"{model} on 50 hours: an epoch", "s", long, "≤ 11", "on 5 hours", short)
    yield Row(f"{model} on 50 hours: peak memory", "GB", memory, "≤ 4")


def _folder() -> Path:
    folder = Path(os.environ.get("SORILAB_LARGE") or _scratch().name).resolve()
    if not (folder / f"speakers{max(COPIES)}.csv").exists():
        write_corpora(folder)
    return folder


def _corpus(classes: str, hours: int) -> list[str]:
    return ["data=as_is", "corpus=manifest", f"corpus.root={classes}{hours}.csv"]


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """One for all the models, which is deleted at the exit."""
    return tempfile.TemporaryDirectory()


def run(folder: Path, model: str, hours: int) -> tuple[float, float]:
    """The mean seconds of an epoch, and the whole run's peak memory in GB."""
    classes, settings = MODELS[model]
    (folder / "clock.py").write_text(_CLOCK)
    (epochs := folder / "epochs.txt").write_text("")
    command = [
        *TRAIN,
        f"model={model}",
        *settings,
        *_corpus(classes, hours),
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
