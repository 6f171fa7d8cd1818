"""How well each method counts the syllables of speakers whom none of them was fitted to.

python experiments/fast_speech/rate.py ../shared/corpora [README.md]
"""

import itertools
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from syllables import Counted, counted
from whisper_count import Spoken, whisper_counter

from sorilab.apps.studies.study import with_tables
from sorilab.corpora.espeak import Espeak
from sorilab.results.layout import Grid, as_text
from sorilab.runtime.audio.effects import add_noise, coloured_noise
from sorilab.runtime.audio.resampling import resample
from sorilab.sound.speaking_rate import speaking_rate
from sorilab.sound.tempo import change_tempo

METHODS = ("nuclei", "lee", "pfau")
MOST_TESTED, MOST_TRAINED = {"libri": 150}, {"libri": 120}
USUAL_MOST, UNHEARD, SENTENCES = 400, ("fsdd", "calls"), ("an4", "libri")
SENTENCE_WORDS = (
    "오늘 날씨가 정말 좋아요 학교에 갑니다 우리 어머니는 시장에서 사과를 샀어요 내일 아침 일찍 "
    "친구와 도서관 바다 여행을 떠나고 싶다 고양이가 의자 위에 있다 컴퓨터 음악 선생님 물"
).split()
Counter = Callable[[np.ndarray, int], int]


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


def row(
    name: str, spoken: list[Spoken], sentences: bool, counters: dict[str, Counter]
) -> list[str]:
    true, seconds = np.transpose([(count, len(x) / rate) for x, rate, count in spoken])
    cells = []
    for counter in counters.values():
        found = np.array([counter(x, rate) for x, rate, _ in spoken])
        if sentences:
            figure = f"{np.corrcoef(found / seconds, true / seconds)[0, 1]:.3f}"
        else:
            figure = f"{100 * np.mean(found == true):.0f} %"
        cells.append(f"{figure} ({found.sum() / true.sum():.2f})")
    return [name, str(len(spoken)), *cells]


def some(known: Counted, most: int) -> list[Spoken]:
    chosen = (known[n] for n in np.random.default_rng(0).permutation(len(known))[:most])
    sounds = ((utterance.read(), count) for utterance, count in chosen)
    return [(sound.samples[0], sound.rate, count) for sound, count in sounds]


def training(corpora: dict[str, Counted]) -> list[Spoken]:
    """As recorded, and under the table's changes in turn."""
    spoken = [
        each
        for name, known in corpora.items()
        if name not in UNHEARD
        for each in some([x for x in known if x[0].split == "train"], MOST_TRAINED.get(name, 200))
    ]
    changes = zip(spoken, itertools.cycle([*CHANGES.values()][1:]))
    return spoken + [(change(x, rate), rate, count) for (x, rate, count), change in changes]


def main(folder: str, page: str | None = None) -> None:
    readme, rows, corpora = Path(page).absolute() if page else None, [], counted(Path(folder))
    counters: dict[str, Counter] = {
        method: lambda x, rate, method=method: speaking_rate(x, rate, method).vowels
        for method in METHODS
    }
    counters["Whisper"] = whisper_counter(training(corpora))
    for name, known in corpora.items():
        unseen = [x for x in known if x[0].split == "test" or name in UNHEARD]
        sounds = some(unseen, MOST_TESTED.get(name, USUAL_MOST))
        for label, change in [*CHANGES.items()][: {"an4": None, "libri": 2}.get(name, 1)]:
            spoken = [(change(x, rate), rate, count) for x, rate, count in sounds]
            rows.append(row(name + label, spoken, name in SENTENCES, counters))
    rows.append(row("synthetic Korean sentences", synthetic_sentences(), True, counters))
    note = (
        "For sentences, the correlation with the true syllables per second; for words, the share "
        "counted exactly. In brackets, vowels found over syllables said. Changes are simulated."
    )
    table = Grid(["speech", "clips", *counters], rows, 1, [note])
    print(as_text(table), end="")
    if readme:
        text = with_tables(readme.read_text(encoding="utf-8"), {"rate": table})
        readme.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
