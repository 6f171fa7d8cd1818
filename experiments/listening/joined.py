"""Listening with runs of words, to clips that are joined and to a recording that was never cut."""

from pathlib import Path

import numpy as np
from material import part_of, percent, trained_on, utterances_in
from rapidfuzz.distance import Levenshtein

from sorilab.data.conditions import noise_recordings
from sorilab.results.layout import Grid
from sorilab.runtime.audio.effects import speech_power
from sorilab.trained import Find

RATE, SNR_DB, PAUSE_SECONDS = 16_000, 10, (0.3, 0.8)
FALSE_REJECTS = {"listen": None, "listen --false-reject 7": 7}
MINUTES_OF_OTHER_SPEECH = 5


def commands(corpora: Path, out: Path, split: str, augmented: bool = False) -> Grid:
    noisy = [f"augment=noise augment.copies=1 augment.noise.path='{corpora}/noises/train'"]
    name, words = "commands" + "_noise" * augmented, utterances_in(corpora / "commands/words.csv")
    run = trained_on(words, out / name, *noisy * augmented)
    clips, random = part_of(run, split), np.random.default_rng(0)
    clips = [clips[each] for each in random.permutation(len(clips))]
    folder = corpora / "noises" / ("test" if split == "test" else "train")
    noises = [each.read().samples[0] for each in noise_recordings(str(folder))]
    stretches, cut, spans, at = [], [], [], 0
    for clip in clips:
        word, noise = clip.read().samples[0], noises[random.integers(len(noises))]
        before, after = (random.uniform(*PAUSE_SECONDS, 2) * RATE).astype(int)
        padded = np.pad(word, (before, after))
        gain = np.sqrt(speech_power(word, RATE) * 10 ** (-SNR_DB / 10) / noise.var())
        stretches.append(padded + gain * np.resize(noise, len(padded)))
        cut.append(stretches[-1][before:-after])
        spans.append(((at + before) / RATE, (at + before + len(word)) / RATE))
        at += len(padded)

    other = [
        x
        for x in utterances_in(corpora / "libri/speech.csv")
        if (x.split == "test") == (split == "test")
    ]
    speech = np.concatenate([each.read().samples[0] for each in other[::15]])
    speech = speech[: MINUTES_OF_OTHER_SPEECH * 60 * RATE]
    answers = [(run.answer(x, RATE), clip.text) for x, clip in zip(cut, clips, strict=True)]
    rows = [
        ["cut, clean", percent([run.recognize(x) == x.text for x in clips]), "", ""],
        ["cut, under the noise", percent([x.best == text for x, text in answers]), "", ""],
        ["the same, --reject", percent([bool(x) and x.best == y for x, y in answers]), "", ""],
    ]
    for name, rate in FALSE_REJECTS.items():
        finds = [*run.listen(np.concatenate(stretches), RATE, false_reject=rate)]
        right = [_holds(finds, *span, x.text) for span, x in zip(spans, clips, strict=True)]
        alarms = len([*run.listen(speech, RATE, false_reject=rate)]) * 60 * RATE / len(speech)
        rows.append([name, percent(right), str(len(finds) - sum(right)), f"{alarms:.1f}"])
    header = ["heard as", "right (%)", "other finds", "finds a minute in read speech"]
    return Grid(header, rows, 1, [f"{len(clips)} words. The stream is spliced."])


def _holds(finds: list[Find], start: float, end: float, word: str) -> bool:
    return any(x.word == word and x.start < end and start < x.end for x in finds)


def counting(corpora: Path, out: Path, split: str) -> Grid:
    """It has one speaker, who is in no split."""
    doubtful, said = ("k06", "k07", "k11"), [*"1234567890"]
    clips = [x for x in utterances_in(corpora / "kdigits/words.csv") if x.speaker not in doubtful]
    run, rows = trained_on(clips, out / "kdigits"), []
    paths = sorted((corpora / "kdigits/unsegmented").glob("*.flac")) if split == "test" else []
    for name, rate in FALSE_REJECTS.items():
        heard = [[x.word for x in run.listen(path, false_reject=rate)] for path in paths]
        edits = [x.tag for each in heard for x in Levenshtein.editops(said, each)]
        counts = (str(edits.count(each)) for each in ("replace", "delete", "insert"))
        rows.append([name, str(len(said) * len(paths)), *counts])
    return Grid(["heard as", "words", "wrong", "missed", "added"], rows, 1, [])
