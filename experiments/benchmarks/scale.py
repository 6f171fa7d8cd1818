"""Many runs and many trials. The inputs are made up."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from commands import SORILAB, TRAIN, timed
from timing import Row

_MILLION_TRIALS = """
import numpy as np, pandas as pd
from sorilab.results.uncertainty import measure, trials_of
speaker, claimed, _ = np.indices(({0}, {0}, 10**6 // {0} ** 2)).reshape(3, -1)
score = np.random.default_rng(0).normal(3.0 * (speaker == claimed))
table = pd.DataFrame(dict(speaker=speaker, claimed=claimed, target=speaker == claimed, score=score))
measure(trials_of("verification", table))
"""


def results() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        timed(
            *TRAIN,
            "corpus.speakers=8",
            "data.strings=3",
            "trainer.max_epochs=1",
            "out=one",
            folder=folder,
        )
        record = json.loads(Path(folder, "one/run.json").read_text())
        for number in range(1000):
            (copy := Path(folder, "many", str(number))).mkdir(parents=True)
            shutil.copy(Path(folder, "one/results.csv"), copy)
            record["settings"] |= {"seed": str(number % 5), "model.hidden": str(number // 5)}
            (copy / "run.json").write_text(json.dumps(record))
        yield Row(
            "sorilab compare on 1,000 runs",
            "s",
            timed(*SORILAB, "compare", "many", folder=folder)[0],
            "≤ 5",
        )
    for speakers in (100, 1000):
        elapsed, memory = timed("-c", _MILLION_TRIALS.format(speakers))
        yield Row(
            f"EER and interval of a million trials, {speakers} speakers", "s", elapsed, "≤ 10"
        )
        yield Row(f"The same with {speakers} speakers, peak memory", "GB", memory, "≤ 1")
