"""The cost of one claim of a minute, with 500 speakers enrolled and with 5."""

import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from claims import trained_on
from left_out import parse_options, show
from speakers import RATE, read_speakers

import sorilab
from sorilab.results.layout import Grid

_COUNTS, _ROUNDS = (5, 500), 3
# The peak is the whole process's. Each claim is read anew.
_PROGRAM = """
import pathlib, re, sys, time, sorilab
run, times = sorilab.load(sys.argv[1]), []
for _ in range(3):
    start = time.perf_counter()
    run.verify("user 0", sys.argv[2])
    times.append(time.perf_counter() - start)
print(min(times), re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


def main() -> None:
    options, rows = parse_options(__doc__), []
    (user,) = read_speakers("libri", 1)
    with tempfile.TemporaryDirectory() as folder:
        claim = Path(folder, "claim.wav")
        soundfile.write(claim, np.resize(np.concatenate(user.test), 60 * RATE), RATE)
        for model in ("ready_verifier", "fusion"):
            few, many = (Path(folder, f"{model}_{count}") for count in _COUNTS)
            if model == "ready_verifier":
                sorilab.create(many, speakers=True)
            else:
                shutil.copytree(trained_on("commands", model, options.out), many)
            run = sorilab.load(many)
            for name in run.speakers():
                run._speakers.enrolments.put(name, None)
            run.enroll("user 0", np.concatenate(user.enrol), RATE)
            # The others are copies, which cost a claim as much as real ones would.
            enrolments = run._speakers.enrolments
            for number in range(1, _COUNTS[1]):
                if number == _COUNTS[0]:
                    shutil.copytree(many, few)
                enrolments.put(f"user {number}", enrolments.get("user 0"))
            found = [[cost(each, claim) for each in (few, many)] for _ in range(_ROUNDS)]
            cells = []
            for kind, digits in enumerate((2, 0)):
                less, more = (statistics.median(x[n][kind] for x in found) for n in range(2))
                cells += [f"{less:.{digits}f}", f"{more:.{digits}f}", f"{more / less:.2f}"]
            rows.append([model, *cells])
    header = ["model", "5 (s)", "500 (s)", "ratio", "5 (MB)", "500 (MB)", "ratio"]
    show({"scale": Grid(header, rows, 1, [])}, options)


def cost(run: Path, claim: Path) -> tuple[float, float]:
    """In seconds and megabytes."""
    command = [sys.executable, "-c", _PROGRAM, str(run), str(claim)]
    seconds, kilobytes = subprocess.run(command, capture_output=True, check=True).stdout.split()
    return float(seconds), int(kilobytes) / 1000


if __name__ == "__main__":
    main()
