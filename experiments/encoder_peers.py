"""The pretrained encoders under textbook back-ends, as peers. Rewrites their table in peers.md.

python experiments/encoder_peers.py

Each peer is given its best of a few settings on the test itself, so that any doubt favours it.
sorilab only reads the clips, runs the encoders and counts the errors.
"""

import os
from itertools import product
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, normalize

from sorilab.apps.studies.study import with_tables
from sorilab.corpora import Corpus, Utterance, read_asc, read_manifest
from sorilab.frontends.encoders.campplus import CamPlusPlus
from sorilab.frontends.encoders.encoder import RATE, Encoder
from sorilab.frontends.encoders.onnx_files import SpeechEmbedding
from sorilab.results.detection import equal_error_rate
from sorilab.results.layout import Grid, as_text
from sorilab.runtime.audio.resampling import resample
from sorilab.runtime.threads import chunked

PAGE = Path(__file__).parents[1] / "docs" / "peers.md"
STRETCHES, INVERSE_PENALTIES, NEAREST = (1, 3), (0.01, 0.1, 1), (50, 100, 200, 400)
CLIPS_PER_BATCH = 64


def main() -> None:
    corpora = Path(os.environ.get("SORILAB_SHARED", "../shared")) / "corpora"
    words = "speech_embedding, logistic regression"
    rows = [
        [words, "asc, WER", word_errors(read_asc(corpora / "asc"))],
        [words, "commands/words, WER", word_errors(read_manifest(corpora / "commands/words.csv"))],
    ]
    for name in ("calls/speakers", "commands/speakers"):
        errors = equal_errors(read_manifest(corpora / f"{name}.csv"))
        rows.append(["CAM++, adaptive S-norm", f"{name}, EER", errors])
    grid = Grid(["peer", "protocol", "error (%)"], rows, 2, [])
    print(as_text(grid))
    PAGE.write_text(with_tables(PAGE.read_text("utf-8"), {"encoders": grid}), "utf-8")


def word_errors(corpus: Corpus) -> str:
    parts = [part(corpus, split) for split in ("train", "test")]
    steps = [encoded(SpeechEmbedding(), clips) for clips in parts]
    said, asked = ([each.text for each in clips] for clips in parts)
    accuracies = []
    for stretches, strength in product(STRETCHES, INVERSE_PENALTIES):
        train, test = ([pooled(each, stretches) for each in some] for some in steps)
        model = make_pipeline(StandardScaler(), LogisticRegression(C=strength, max_iter=2000))
        accuracies.append(model.fit(train, said).score(test, asked))
    return f"{100 * (1 - max(accuracies)):.2f}"


def pooled(steps: np.ndarray, stretches: int) -> np.ndarray:
    means = [each.mean(axis=0) for each in np.array_split(steps, stretches)]
    return np.concatenate([*means, steps.max(axis=0), steps.std(axis=0)])


def equal_errors(corpus: Corpus) -> str:
    parts = [part(corpus, split) for split in ("train", "enrol", "test")]
    raw = [normalize(np.concatenate(encoded(CamPlusPlus(), clips))) for clips in parts]
    enrolled, tested = (np.array([x.speaker for x in clips]) for clips in parts[1:])
    names, errors = np.unique(enrolled), []
    for centre, nearest in product((0, raw[0].mean(axis=0)), NEAREST):
        cohort, enrolments, tests = (normalize(each - centre) for each in raw)
        speakers = normalize([enrolments[enrolled == name].mean(axis=0) for name in names])
        scores = normed(tests, speakers, cohort, nearest)
        scores += normed(speakers, tests, cohort, nearest).T
        errors.append(equal_error_rate(scores.ravel(), (tested[:, None] == names).ravel()))
    return f"{min(errors):.2f}"


def normed(ours: np.ndarray, theirs: np.ndarray, cohort: np.ndarray, nearest: int) -> np.ndarray:
    """Cosines [ours, theirs], each row measured against its highest with the cohort."""
    highest = np.sort(ours @ cohort.T)[:, -nearest:]
    return (ours @ theirs.T - highest.mean(axis=1)[:, None]) / highest.std(axis=1)[:, None]


def part(corpus: Corpus, split: str) -> list[Utterance]:
    return [each for each in corpus.utterances if each.split == split]


def encoded(encoder: Encoder, clips: list[Utterance]) -> list[np.ndarray]:
    def waveform(clip: Utterance) -> np.ndarray:
        sound = clip.read()
        samples = encoder.prepared(resample(sound.samples[0], sound.rate, RATE))
        return np.ascontiguousarray(samples, np.float32)

    batches = chunked(clips, CLIPS_PER_BATCH)
    return [steps for some in batches for steps in encoder.encode([waveform(x) for x in some])]


if __name__ == "__main__":
    main()
