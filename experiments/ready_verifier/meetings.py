"""Who speaks when, in meetings that are spliced from `libri`'s readers."""

from collections import defaultdict

import numpy as np
from left_out import parse_options, run_without, show
from speakers import RATE, READERS, samples_of

from sorilab.corpora import Utterance
from sorilab.results.layout import Grid
from sorilab.runtime.audio.speech import find_speech
from sorilab.trained import TrainedRun

_MEETINGS, _TURNS, _ENROLLED, _ENROLLED_SECONDS = 8, 15, 4, 5
_GAPS, _TURN_SECONDS, _STEP = (0.3, 0.0), (2, 6), 0.01
Chapters = dict[str, list[Utterance]]


def main() -> None:
    options = parse_options(__doc__)
    readers: dict[str, Chapters] = defaultdict(lambda: defaultdict(list))
    for each in READERS["libri"]().utterances:
        if each.split == ("train" if options.development else "test"):
            readers[each.speaker][each.session].append(each)
    rows = []
    for gap in _GAPS:
        found = []
        for number in range(_MEETINGS):
            with run_without("libri", options.out) as run:
                found.append(meeting(run, readers, gap, np.random.default_rng(number)))
        truths, names = np.concatenate(found, axis=1)
        known, wrong = truths != "unknown", names != truths
        nameless = np.isin(names, ["", "unknown"])
        shares = wrong, (wrong & ~nameless)[known], nameless[known], ~nameless[~known]
        rows.append([f"{gap:g}", *(f"{100 * each.mean():.1f}" for each in shares)])
    header = ["gap (s)", "all errors", "users misnamed", "users unnamed", "stranger named"]
    show({"meetings": Grid(header, rows, 1, ["In percent of the speech."])}, options)


def meeting(
    run: TrainedRun, readers: dict[str, Chapters], gap: float, random: np.random.Generator
) -> np.ndarray:
    """[2, steps]: who speaks at each step within a turn, and who is said to."""
    able = [name for name, chapters in readers.items() if len(chapters) > 1]
    users = random.choice(able, _ENROLLED, replace=False).tolist()
    stranger = str(random.choice([name for name in readers if name not in users]))
    sentences = {stranger: [x for own in readers[stranger].values() for x in own]}
    for name in users:
        first, *others = readers[name].values()
        speech = np.concatenate([speech_of(first[x]) for x in random.permutation(len(first))[:3]])
        run.enroll(name, speech[: _ENROLLED_SECONDS * RATE], RATE)
        sentences[name] = [x for own in others for x in own]
    parts, truths, last = [], [], ""
    for _ in range(_TURNS):
        last = str(random.choice([name for name in sentences if name != last]))
        speech = speech_of(sentences[last][random.integers(len(sentences[last]))])
        steps = int(min(random.uniform(*_TURN_SECONDS), len(speech) / RATE) / _STEP)
        parts += [speech[: round(steps * _STEP * RATE)], random.normal(0, 3e-4, round(gap * RATE))]
        truths += ["unknown" if last == stranger else last] * steps + [""] * round(gap / _STEP)
    names = np.full(len(truths), "", object)
    for find in run.listen(np.concatenate(parts), RATE, unknown=True):
        names[round(find.start / _STEP) : round(find.end / _STEP)] = find.word
    return np.array([truths, names], object)[:, np.array(truths) != ""]


def speech_of(sentence: Utterance) -> np.ndarray:
    samples = samples_of(sentence)
    return samples[find_speech(samples, RATE) or slice(None)]


if __name__ == "__main__":
    main()
