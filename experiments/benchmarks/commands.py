"""Whole commands, timed from outside, on all cores."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from timing import AN4, ASC, REPOSITORY, Row, agreed, asc, in_turns, seconds

import sorilab
from sorilab.corpora import read_an4

TRAIN = [str(REPOSITORY / "train.py")]
SORILAB = ["-c", "from sorilab.cli import run; run()"]
ON_ASC = ["corpus=asc", *([f"corpus.root={ASC}"] if ASC.exists() else [])]
# A child starts with its parent's peak memory, so a small process stands between.
_WATCHER = """
import resource, subprocess, sys
code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).returncode
print(code, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def timed(
    *arguments: object, folder: str | None = None, code: int = 0, **variables: str
) -> tuple[float, float]:
    """Run Python in a scratch folder. Returns its seconds, and its peak memory in GB."""
    command = [sys.executable, "-c", _WATCHER, sys.executable, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as scratch:
        started = time.perf_counter()
        printed = subprocess.check_output(
            command, cwd=folder or scratch, env=os.environ | variables
        )
        elapsed = time.perf_counter() - started
    ended, kilobytes = map(int, printed.split())
    if ended != code:
        raise SystemExit(f"{arguments} ended with exit code {ended}")
    return elapsed, kilobytes / 2**20


def compilation() -> Iterator[Row]:
    """What Numba adds to a model's very first run."""
    tiny = [*TRAIN, "corpus.speakers=8", "data.strings=3", "trainer.max_epochs=1"]
    for model in ("coil", "hmm"):
        timed(*tiny, f"model={model}")
        with tempfile.TemporaryDirectory() as empty:
            cold, warm = (
                timed(*tiny, f"model={model}", NUMBA_CACHE_DIR=empty)[0] for _ in range(2)
            )
        yield Row(f"Compiling the kernels of {model}, once", "s", cold - warm)


def default_command() -> Iterator[Row]:
    command = [*TRAIN, "model=coil", "data=digits4"]
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as kernels:
        empty = {"SORILAB_CACHE": cache, "NUMBA_CACHE_DIR": kernels}
        before = sum(os.times()[2:4])
        first, memory = timed(*command, **empty)
        busy = sum(os.times()[2:4]) - before
        warm, importing = in_turns(
            lambda: timed(*command, **empty), lambda: timed("-c", "import lightning"), rounds=3
        )
    yield Row("Default command, with empty caches", "s", first, "≤ 2", "warm", warm)
    yield Row("Default command, warm", "s", warm, "", "import lightning", importing)
    yield Row("Default command, with empty caches: all cores' work", "s", busy)
    yield Row("Default command, peak memory", "GB", memory, "≤ 2")


def parallel_sweep() -> Iterator[Row]:
    """Eight single-threaded jobs, one after another and through joblib."""
    sweep = [*TRAIN, "-m", "model=coil", *ON_ASC, "data.validate=false"]
    timed(*sweep, "trainer.max_epochs=1")
    with tempfile.TemporaryDirectory() as folder:
        serial, parallel = (
            timed(
                *sweep,
                "seed=range(8)",
                f"hydra/launcher={x}",
                f"out={x}",
                folder=folder,
                OMP_NUM_THREADS="1",
            )[0]
            for x in ("basic", "joblib")
        )
        values = [
            sorilab.compare(Path(folder, x), rows="seed")["value"] for x in ("basic", "joblib")
        ]
    check = agreed("EERs", (values[0] - values[1]).abs().max(), 0)
    yield Row(
        "Sweep through joblib", "jobs/min", 480 / parallel, "≥ 1.5", "serial", 480 / serial, check
    )


def enrol_and_verify() -> Iterator[Row]:
    paths = [each.path for each in asc().utterances if each.speaker == asc().utterances[0].speaker]
    with tempfile.TemporaryDirectory() as folder:
        timed(*TRAIN, "model=coil_tuned", *ON_ASC, "out=run", folder=folder)
        run = sorilab.load(Path(folder, "run"))
        enrolling = seconds(lambda: run.enroll("new", paths))
        yield Row(f"coil_tuned: first enrolment, from {len(paths)} files", "s", enrolling, "≤ 0.5")
        times = [seconds(lambda path=path: run.verify("new", path)) for path in paths]
        yield Row("coil_tuned: verifying one file, median", "ms", 1000 * np.median(times), "≤ 20")


def an4_decoding() -> Iterator[Row]:
    root = AN4
    asked = ["model=hmm", "data=as_is", "corpus=an4", *[f"corpus.root={root}"] * root.exists()]
    with tempfile.TemporaryDirectory() as folder:
        yield Row(
            "an4: the whole run", "s", timed(*TRAIN, *asked, "out=run", folder=folder)[0], "≤ 180"
        )
        run = sorilab.load(Path(folder, "run"))
        corpus = read_an4(str(root) if root.exists() else None)
        paths = [each.path for each in corpus.utterances if each.split == "test"]
        audio = sum(soundfile.info(path).duration for path in paths)
        (decoding,) = in_turns(lambda: [run.recognize(path) for path in paths], rounds=3)
    yield Row("an4: recognising file by file", "times real time", audio / decoding, "≥ 100")
