"""How well each method counts the syllables of speakers whom none of them was fitted to.

python experiments/fast_speech/rate.py ../shared/corpora [README.md]
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from syllables import counted

from sorilab.corpora.espeak import Espeak
from sorilab.results.formats import as_text
from sorilab.results.layout import Grid
from sorilab.sound.noise import add_noise, coloured_noise
from sorilab.sound.resampling import resample
from sorilab.sound.speaking_rate import speaking_rate
from sorilab.sound.tempo import change_tempo
from sorilab.studies.study import with_tables

METHODS, MOST_WORDS = ("nuclei", "lee", "pfau"), 400
SENTENCE_WORDS = (
    "오늘 날씨가 정말 좋아요 학교에 갑니다 우리 어머니는 시장에서 사과를 샀어요 내일 아침 일찍 "
    "친구와 도서관 바다 여행을 떠나고 싶다 고양이가 의자 위에 있다 컴퓨터 음악 선생님 물"
).split()
Spoken = tuple[np.ndarray, int, int]
"""Samples, their rate, and their number of syllables."""


def noisy(samples: np.ndarray, rate: int) -> np.ndarray:
    noise = coloured_noise(samples.shape, rate, 1, np.random.default_rng(len(samples)))
    return add_noise(samples, noise, rate, 10)


CHANGES: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "": lambda x, rate: x,
    ", slowed to 0.6": lambda x, rate: change_tempo(x[None], rate, 0.6)[0],
    ", sped up to 1.7": lambda x, rate: change_tempo(x[None], rate, 1.7)[0],
    ", voice raised by 1.4": lambda x, rate: change_tempo(resample(x[None], 1.4, 1), rate, 0.7)[0],
    ", in noise at 10 dB": noisy,
    ", noise and 2 s of pause": lambda x, rate: noisy(np.pad(x, rate), rate),
}


def synthetic_sentences() -> list[Spoken]:
    """A Hangul letter is one syllable."""
    voice, random, said = Espeak(), np.random.default_rng(0), []
    for _ in range(150):
        words = random.choice(SENTENCE_WORDS, random.integers(3, 9))
        variant = str(random.choice(["m1", "m3", "f1", "f2", "f4"]))
        pace, pitch = int(random.integers(110, 240)), int(random.integers(30, 95))
        samples = voice.say(" ".join(words), variant, pace, pitch, 50)[0] / np.float32(32768)
        said.append((samples, voice.rate, sum(map(len, words))))
    return said


def row(name: str, spoken: list[Spoken], sentences: bool) -> list[str]:
    true, seconds = np.transpose([(count, len(x) / rate) for x, rate, count in spoken])
    cells = []
    for method in METHODS:
        found = np.array([speaking_rate(x, rate, method).vowels for x, rate, _ in spoken])
        if sentences:
            figure = f"{np.corrcoef(found / seconds, true / seconds)[0, 1]:.3f}"
        else:
            figure = f"{100 * np.mean(found == true):.0f} %"
        cells.append(f"{figure} ({found.sum() / true.sum():.2f})")
    return [name, str(len(spoken)), *cells]


def main(corpora: str, page: str | None = None) -> None:
    readme, rows = Path(page).absolute() if page else None, []
    for name, known in counted(Path(corpora)).items():
        unseen = [x for x in known if x[0].split == "test" or name in ("fsdd", "calls")]
        chosen = np.random.default_rng(0).permutation(len(unseen))[:MOST_WORDS]
        sounds = [(unseen[n][0].read(), unseen[n][1]) for n in chosen]
        for label, change in CHANGES.items() if name == "an4" else [("", CHANGES[""])]:
            spoken = [(change(x.samples[0], x.rate), x.rate, count) for x, count in sounds]
            rows.append(row(name + label, spoken, sentences=name == "an4"))
    rows.append(row("synthetic Korean sentences", synthetic_sentences(), sentences=True))
    note = (
        "For sentences, the correlation with the true syllables per second; for words, the share "
        "counted exactly. In brackets, vowels found over syllables said. Changes are simulated."
    )
    table = Grid(["speech", "clips", *METHODS], rows, 1, [note])
    print(as_text(table), end="")
    if readme:
        text = with_tables(readme.read_text(encoding="utf-8"), {"rate": table})
        readme.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
