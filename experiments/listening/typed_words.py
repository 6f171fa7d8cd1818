"""Runs that `sorilab create --words` makes from text alone, on real recordings."""

import functools
import time
from itertools import compress
from pathlib import Path

import numpy as np
from material import COMMANDS, KOREAN, by_probability, percent, typed, utterances_in
from new_words import with_words

from sorilab.cli import main
from sorilab.corpora import Utterance
from sorilab.data import Example
from sorilab.results.layout import Grid
from sorilab.runtime.audio.pauses import speech_in
from sorilab.runtime.ordering import distinct
from sorilab.trained import Answer

ARABIC = dict(
    zip(
        "zero one two three four five six seven eight nine".split(),
        "صفر واحد اثنان ثلاثة أربعة خمسة ستة سبعة ثمانية تسعة".split(),
        strict=True,
    )
)
MORE = "warmer,colder,lights on,lights off,louder,quieter,next,back,open,close".split(",")
TIMED_CLIPS, OWN_TAKES = 50, 2


def _part(path: Path, split: str) -> list[Utterance]:
    """`commands` has no validation split, so some of its training clips stand in."""
    clips = utterances_in(path)
    return [x for x in clips if x.split == split] or [x for x in clips if x.split == "train"][::8]


def _korean(corpora: Path, out: Path) -> list[Utterance]:
    if not (fixed := out / "kdigits_audited.csv").exists():
        main(["audit", str(corpora / "kdigits/words.csv"), "--fixed", str(fixed)])
    return utterances_in(fixed)


@functools.cache
def _answers(corpora: Path, out: Path, split: str) -> dict[str, list[tuple[Answer, str]]]:
    """Each clip's answer, with the text that was said."""
    found, english = {}, {x: x for x in COMMANDS}
    commands = _part(corpora / "commands/words.csv", split)
    for name, clips, spelt, listed, language in (
        ("commands", commands, english, COMMANDS, "en"),
        ("commands, half listed", commands[::2], english, COMMANDS[::2], "en"),
        ("asc", _part(corpora / "asc", split), ARABIC, [*ARABIC.values()], "ar"),
        ("kdigits/audited", _korean(corpora, out)[::2], KOREAN, [*KOREAN.values()], "ko"),
    ):
        run = typed(out, listed, language)
        said = ((x, spelt[x.text]) for x in clips)
        found[name] = [(run.answer(x), text * (text in listed)) for x, text in said]
    return found


def accuracy(corpora: Path, out: Path, split: str) -> Grid:
    rows = []
    for name, answers in _answers(corpora, out, split).items():
        listed, others = ([x for x in answers if bool(x[1]) == y] for y in (True, False))
        right, lost = [x.best == y for x, y in listed], [not x for x, _ in listed]
        kept_out = percent([not x for x, _ in others]) if others else ""
        rows.append([name, str(len(answers)), percent(right), percent(lost), kept_out])
    header = ["corpus", "clips", "right (%)", "listed words rejected (%)", "others rejected (%)"]
    return Grid(header, rows, 1, [])


def probabilities(corpora: Path, out: Path, split: str) -> Grid:
    answers = [x for each in _answers(corpora, out, split).values() for x in each]
    return by_probability([x.probability for x, _ in answers], [x.best == y for x, y in answers])


def enrolled(corpora: Path, out: Path, split: str) -> Grid:
    """Each speaker enrols their first takes of some words, and says the next takes of all."""
    clips, run, rows = _korean(corpora, out), typed(out, [*KOREAN.values()], "ko"), []
    # The others would be refused, and their speakers asked to record again.
    clips = [*compress(clips, speech_in([*map(Example.of, clips)], "mean"))]
    for count in (0, 5, 10):
        right, accepted = [], []
        for speaker in distinct(x.speaker for x in clips):
            own = [x for x in clips if x.speaker == speaker]
            takes = {y: [x for x in own if x.text == digit] for digit, y in KOREAN.items()}
            given = {x: takes[x][:OWN_TAKES] for x in [*takes][:count] if takes[x][OWN_TAKES:]}
            with with_words(run.path, given) as copy:
                later = ((k, x) for k, some in takes.items() for x in some[OWN_TAKES:][:OWN_TAKES])
                for word, clip in later:
                    right.append((answer := copy.answer(clip)).best == word)
                    accepted.append(right[-1] and answer.accepted)
        rows.append([str(count), percent(right), percent(accepted)])
    header = ["words enrolled", "right (%)", "right and accepted (%)"]
    return Grid(header, rows, 1, [f"{len(right)} clips. Model-labelled."])


def speed(corpora: Path, out: Path, split: str) -> Grid:
    started = time.perf_counter()
    run, seconds = typed(out, COMMANDS + MORE, "en"), []
    created = time.perf_counter() - started
    for clip in _part(corpora / "commands/words.csv", split)[:TIMED_CLIPS]:
        samples, started = clip.read().samples[0], time.perf_counter()
        run.answer(samples, clip.audio.rate)
        seconds.append(time.perf_counter() - started)
    row = [str(len(run.words())), f"{created:.0f}", f"{np.median(seconds):.3f}"]
    return Grid(["words", "create (s)", "median answer (s)"], [row], 0, [])
