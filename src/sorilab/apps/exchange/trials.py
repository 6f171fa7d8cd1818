"""Writing the very audio that a run was trained and tested on, with its lists."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import soundfile

from sorilab.data import Example
from sorilab.data.clips import rendered
from sorilab.data.splits import Splits
from sorilab.results.csv_files import read_csv, write_csv
from sorilab.results.run_folder import FOLDS, RunFolder, as_file_name
from sorilab.runs.evaluation import tested_data
from sorilab.runs.reporting import trials_key
from sorilab.runs.running import read_corpus
from sorilab.runs.system import System
from sorilab.runtime.errors import UserError
from sorilab.runtime.files import require_new_folder
from sorilab.runtime.terminal import progress
from sorilab.stored.checkpoint import Checkpoint
from sorilab.stored.trust import allow_code

ASKED = ("condition", "fold", "utterance", "speaker", "reference", "claimed", "enrolment", "target")
"""The columns of `scores.csv` that say what a trial is."""


def listed_trials(run: RunFolder) -> pd.DataFrame:
    """The run's `scores.csv`, with the `file` of each trial's audio, whose name tells nothing."""
    if "hours" in run.record:
        raise UserError("The trials of data=streams are parts of streams, and cannot be exchanged.")
    scores = read_csv(run.path / "scores.csv")
    # A drawn order, as the corpus's may follow the labels.
    clips = scores[["condition", "utterance"]].drop_duplicates().sample(frac=1, random_state=0)
    folders = clips["condition"].map(as_file_name)
    files = [f"{folder}/{number:06}.wav" for number, folder in enumerate(folders, start=1)]
    return scores.merge(clips.assign(file=files), "left", ["condition", "utterance"])


def write_trials(run: RunFolder, out: Path, trust_code: bool) -> tuple[int, int]:
    """Returns how many trials `trials.csv` has, and how many clips `train.csv`."""
    require_new_folder(out)
    trials, lessons = listed_trials(run), []
    files = trials.drop_duplicates("file").set_index(["condition", "utterance"])["file"]
    folds = [RunFolder(run.path / FOLDS / str(x)) for x in range(run.record.get("folds", 0))]
    written: dict[str, str] = {}
    for number, own in enumerate(folds or [run]):
        system, splits = _splits_of(own, trust_code)
        audio = {files[name, x.name]: x for name, y in splits.test.items() for x in y.examples}
        for split, condition, example in _lessons(system, splits):
            if example.key not in written:
                audio[written.setdefault(example.key, f"learn/{len(written) + 1:06}.wav")] = example
            lessons.append(
                {"path": written[example.key], "split": split}
                | ({"fold": number} if folds else {})
                | ({"condition": condition} if condition else {})
                | {"utterance": example.name, "speaker": example.speaker}
                | {"reference": system.task.goal.label(example)}
            )
        _write_audio(out, audio, system)
    write_csv(out / "train.csv", pd.DataFrame(lessons))
    asked = trials.assign(path=trials["file"])[["path", *(x for x in ASKED if x in trials)]]
    write_csv(out / "trials.csv", asked.sort_values("path", kind="stable"))
    return len(trials), len(lessons)


def _splits_of(run: RunFolder, trust_code: bool) -> tuple[System, Splits]:
    stored = Checkpoint.load(run.path, trust_code)
    allow_code(run, stored.config, ("corpus", "data"), trust_code)
    system = System.restored(stored)
    config, root = system.config, system.config.corpus.get("root")
    if root:
        config = replace(config, corpus=config.corpus | {"root": run.found_corpus(str(root))})
    splits = tested_data(system, stored, run, read_corpus(config))[1].splits
    now = {x: trials_key(own, run.scores(x)) for x, own in splits.test.items()}
    if now != run.record["trials"]:
        raise UserError(
            f"The test audio of {run.path} cannot be made again, as its corpus or noise has "
            "changed. Put that back, or use a new run from `sorilab evaluate`."
        )
    return system, splits


def _lessons(system: System, splits: Splits) -> Iterator[tuple[str, str, Example]]:
    """What a system may learn from: its split, any condition that it is for, and the example."""

    def recorded(split: str, condition: str, examples: Sequence[Example]) -> Iterator[tuple]:
        return ((split, condition, example) for example in examples if not example.original)

    yield from recorded("train", "", splits.train)
    if system.task.goal.enrols:
        for name, condition in splits.test.items():
            yield from recorded("enrol", name, condition.enrol)
    elif splits.val and system.config.split == "test":
        yield from recorded("val", "", next(iter(splits.val.values())).examples)


def _write_audio(out: Path, audio: dict[str, Example], system: System) -> None:
    """In floats, so that no noise is rounded or clipped."""
    with progress("Writing audio", len(audio)) as advance:
        for name, example in audio.items():
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            samples = rendered(example, system.frontend)
            soundfile.write(out / name, samples.T, system.frontend.rate, "FLOAT")
            advance(1)
