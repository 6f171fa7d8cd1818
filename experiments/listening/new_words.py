"""Words that are enrolled into a run of five Arabic digits, from one clip or five."""

import logging
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import compress
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from material import part_of, percent, trained_on, utterances_in

import sorilab
from sorilab.corpora import Utterance
from sorilab.data import Example
from sorilab.results.layout import Grid
from sorilab.runtime.audio.pauses import speech_in
from sorilab.runtime.ordering import distinct
from sorilab.runtime.terminal import log_to_terminal
from sorilab.trained import TrainedRun

CLIPS, DRAWS = (1, 5), 10


def five_digits(corpora: Path, out: Path) -> tuple[TrainedRun, list[Utterance]]:
    digits = utterances_in(corpora / "asc")
    trained = distinct(each.text for each in digits)[:5]
    some = [x for x in digits if x.text in trained]
    return trained_on(some, out / "five_digits", "model.other_words=false"), digits


@contextmanager
def with_words(run: Path, words: Mapping[str, Sequence[Utterance]]) -> Iterator[TrainedRun]:
    with tempfile.TemporaryDirectory() as folder:
        copy = sorilab.load(shutil.copytree(run, Path(folder, "run")))
        for word, clips in words.items():
            copy.enroll(word, clips, replace=True)
        yield copy


def other_voices(corpora: Path, out: Path, split: str) -> Grid:
    run, _ = five_digits(corpora, out)
    clips = utterances_in(corpora / "commands/words.csv")
    givers, tested = ([x for x in clips if x.split == each] for each in ("train", "test"))
    if split != "test":
        held = distinct(each.speaker for each in givers)[::4]
        tested = [x for x in givers if x.speaker in held][::2]
        givers = [x for x in givers if x.speaker not in held]
    # The others would be refused, and their speakers asked to record again.
    voiced = speech_in([*map(Example.of, givers)], "mean")
    givers, rows = list(compress(givers, voiced)), []
    for count in CLIPS:
        jobs = (delayed(_draw)(run.path, givers, tested, count, x) for x in range(DRAWS))
        right = 100 * np.array(Parallel(-1)(jobs))
        rows.append([str(count), *(f"{x(right):.1f}" for x in (np.mean, np.min, np.max))])
    header = ["clips a word", "right (%)", "worst draw", "best draw"]
    return Grid(header, rows, 1, [f"Means of {DRAWS} draws, on {len(tested)} clips."])


def _draw(
    run: Path, givers: list[Utterance], tested: list[Utterance], count: int, seed: int
) -> float:
    log_to_terminal(logging.ERROR)
    shuffled = [givers[each] for each in np.random.default_rng(seed).permutation(len(givers))]
    words = {
        x: [y for y in shuffled if y.text == x][:count] for x in distinct(x.text for x in givers)
    }
    with with_words(run, words) as copy:
        return float(np.mean([copy.recognize(each) == each.text for each in tested]))


def own_voice(corpora: Path, out: Path, split: str) -> Grid:
    """Each speaker enrols three more digits. The last two stay unknown."""
    run, digits = five_digits(corpora, out)
    trained, speakers = run.words(), distinct(each.speaker for each in part_of(run, split))
    new, rows = distinct({each.text for each in digits} - {*trained})[:3], []
    for count in (0, *CLIPS):
        marks: dict[str, list[bool]] = {x: [] for x in ("old", "new", "passed", "unknown")}
        for speaker in speakers:
            own = [each for each in digits if each.speaker == speaker]
            takes = {x: [y for y in own if y.text == x] for x in distinct(x.text for x in own)}
            with with_words(run.path, {x: takes[x][:count] for x in new if count}) as copy:
                for clip in (each for some in takes.values() for each in some[max(CLIPS) :]):
                    answer = copy.answer(clip)
                    if clip.text in (*trained, *new):
                        marks["new" if clip.text in new else "old"].append(answer.best == clip.text)
                        marks["passed"] += [bool(answer) and answer.best == clip.text] * (
                            clip.text in new
                        )
                    else:
                        marks["unknown"].append(bool(answer))
        rows.append([str(count), *map(percent, marks.values())])
    header = ["clips a word", "trained words right (%)", "new words right (%)"]
    header += ["the same, --reject", "unknown words passing --reject (%)"]
    return Grid(header, rows, 1, [f"{len(speakers)} speakers, and five takes of each word."])
