"""What omitting a pattern can save in the kernel, on random patterns of the paper's shape.

OMP_NUM_THREADS=1 python experiments/coil_enrolment/omission.py [README.md]
"""

import sys
import time
from pathlib import Path

import numpy as np

from sorilab.apps.studies.study import with_tables
from sorilab.kernels.simd import with_bias
from sorilab.models.coil.enrolment import SpeakerNetTraining, alternating
from sorilab.results.layout import Grid, as_text

NETS, OWN, RIVALS, INPUTS, REPEATS = 160, 150, 600, 50, 100


def nets_that_omit(below: float) -> SpeakerNetTraining:
    random = np.random.default_rng(0)
    patterns = with_bias(random.uniform(-1, 1, (RIVALS + NETS * OWN, INPUTS)))
    orders = [
        alternating(RIVALS + OWN * n + np.arange(OWN), np.arange(RIVALS)) for n in range(NETS)
    ]
    # The rate is too low to change the errors, so every epoch omits the same share.
    stage = SpeakerNetTraining(
        "nets", patterns, orders, random.spawn(NETS), INPUTS, 2, 1, 1e-6, 0, 1
    )
    stage.rule.omit_below = below
    return stage


def nanoseconds(stage: SpeakerNetTraining) -> float:
    started = time.perf_counter()
    stage.step(0)
    return 1e9 * (time.perf_counter() - started) / len(stage.order)


def main(page: str | None = None) -> None:
    stages = [nets_that_omit(below) for below in (0, 0.75, 0.95, 1.1, 10)]
    times = np.min([[nanoseconds(each) for each in stages] for _ in range(REPEATS)], axis=0)
    found = [
        (x.updates.sum() / REPEATS / len(x.order), y) for x, y in zip(stages, times, strict=True)
    ]
    rows = [[f"{100 * x:.0f}", f"{y:.1f}", f"{found[0][1] / y:.2f}"] for x, y in found]
    table = Grid(["patterns learnt (%)", "nanoseconds a pattern", "times as fast"], rows, 0, [])
    print(as_text(table), end="")
    if page:
        text = with_tables(Path(page).read_text(encoding="utf-8"), {"omission": table})
        Path(page).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
