"""The voiceprints that the back-end is learnt from: of each corpus, and of degraded copies."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from speakers import CORPORA, RATE, READERS, read_speakers

from sorilab.augmentation.kinds import Reverberation
from sorilab.frontends.encoders.voiceprints import Voiceprints
from sorilab.runtime.audio.channels import joined
from sorilab.runtime.audio.effects import ColouredNoise, Filter, add_noise
from sorilab.runtime.audio.reading import read_sound
from sorilab.runtime.cache import fingerprint

PLACES = ("recorded", "telephone", "room", "microphone")
"""All but the first are simulated. A corpus's speakers share each one, as a door's users would."""
_SPEAKERS = {"calls": 43, "commands": 50}
# The first word and the number of words, of each enrolment and each claim.
_SPANS = {
    "enrol": ((0, 2), (0, 5), (0, 12)),
    "test": ((0, 1), (1, 1), (2, 1), (2, 3), (0, 5), (3, 10)),
}


def material(folder: Path) -> pd.DataFrame:
    """A row for each voiceprint. What `folder` holds is not computed again."""
    folder.mkdir(parents=True, exist_ok=True)
    for corpus in READERS:
        if not (path := folder / f"{corpus}.pkl").exists():
            _of_corpus(corpus).to_pickle(path)
    return pd.concat([pd.read_pickle(folder / f"{x}.pkl") for x in READERS], ignore_index=True)


def _of_corpus(corpus: str) -> pd.DataFrame:
    speakers, encoder, tables = read_speakers(corpus, _SPEAKERS.get(corpus, 30)), Voiceprints(), []
    for place in PLACES:
        degrade, rows, waveforms = _degrading(corpus, place), [], []
        for number, speaker in enumerate(speakers):
            for side, spans in _SPANS.items():
                for first, count in spans:
                    words = getattr(speaker, side)[first : first + count]
                    if len(words) > 0.7 * count:
                        waveforms.append(degrade(joined(speaker.said(words), 60 * RATE)))
                        rows.append((corpus, place, speaker.name, number, side, count))
        table = pd.DataFrame(rows, columns=["corpus", "place", "speaker", "draw", "side", "words"])
        tables.append(table.assign(frame=[x[0] for x in encoder.extract_frames(waveforms)]))
    return pd.concat(tables)


def _degrading(corpus: str, place: str) -> Callable[[np.ndarray], np.ndarray]:
    random = np.random.default_rng(int(fingerprint(corpus, place), 16))
    gains, slope, layout = (
        tuple(random.uniform(-9, 9, 7)),
        random.uniform(0, 2),
        int(random.integers(100)),
    )
    noises = sorted((CORPORA / "noises/train").glob("*.opus"))

    def degrade(samples: np.ndarray) -> np.ndarray:
        seed, heard = int(random.integers(2**31)), 0.5 * samples[None]
        if place == "telephone":
            heard = Filter(gains, True).apply(
                ColouredNoise(30, slope, seed).apply(heard, RATE), RATE
            )
        elif place == "microphone":
            noise = ColouredNoise(random.uniform(10, 25), slope, seed)
            heard = Filter(gains, False).apply(noise.apply(heard, RATE), RATE)
        elif place == "room":
            heard = Reverberation(layout, seed % 2 > 0, 0).apply(heard, RATE)
            noise = np.resize(read_sound(noises[seed % len(noises)]).samples[0], heard.shape)
            heard = add_noise(heard, noise, RATE, random.uniform(15, 30)) if noise.any() else heard
        return heard[0].astype(np.float32)

    return degrade
