"""The speed and the memory of `sorilab listen RUN -`, on one core. It needs Linux."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from material import utterances_in

from sorilab.results.layout import Grid

RATE, HOURS, FIRST_HOURS = 16_000, 10, 0.5
SPOTTERS = "pretrained", "tcresnet_spotter"


def ten_hours(corpora: Path, out: Path, split: str) -> Grid:
    """Read speech in a loop, with a phrase after every tenth sentence."""
    speech, phrases = (
        [x for x in utterances_in(corpora / name) if (x.split == "test") == (split == "test")]
        for name in ("libri/speech.csv", "wake/phrases.csv")
    )
    order = [x for n, own in enumerate(speech[::5]) for x in [own, phrases[n]][: 1 + (n % 10 == 0)]]
    samples = np.concatenate([each.read().samples[0] for each in order])
    loop = (samples.clip(-1, 1) * 32767).astype("<i2").tobytes()
    rows = [[name, *_piped(out / name, loop)] for name in SPOTTERS]
    header = ["model", "times real time", f"MB after {FIRST_HOURS} h", f"MB after {HOURS} h"]
    return Grid(header, rows, 1, ["Memory is the process's peak. Start-up is not timed."])


def _piped(run: Path, loop: bytes) -> list[str]:
    command = [Path(sys.executable).with_name("sorilab"), "listen", run, "-", f"--raw-rate={RATE}"]
    process = subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
    )
    os.sched_setaffinity(process.pid, {min(os.sched_getaffinity(0))})
    hours, marks = 0.0, []
    for until in (FIRST_HOURS, HOURS):
        while hours < until:
            process.stdin.write(loop)
            hours += len(loop) / 2 / RATE / 3600
        peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
        marks.append((hours, time.perf_counter(), int(peak[1]) / 1024))
    process.stdin.close()
    if process.wait():
        raise SystemExit(f"listen failed on {run}")
    heard, taken, _ = np.subtract(marks[1], marks[0])
    return [f"{3600 * heard / taken:.0f}", *(f"{each[2]:.0f}" for each in marks)]
