"""Noise for a test condition or an augmented copy: pink, or from the user's recordings."""

import functools
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np

from sorilab.corpora.files import audio_files
from sorilab.corpora.inspection import inspect_utterances
from sorilab.runtime.audio.channels import to_mono
from sorilab.runtime.audio.effects import add_noise, coloured_noise
from sorilab.runtime.audio.examples import Utterance
from sorilab.runtime.audio.resampling import resample
from sorilab.runtime.errors import UserError, refuse_if_any
from sorilab.runtime.files import find_file


@dataclass(frozen=True)
class Noise:
    """Pink noise, or a stretch of a recording, `snr_db` below the speech."""

    snr_db: float
    seed: int
    recording: Utterance | None = field(default=None, repr=False)
    recording_digest: str = ""
    note: ClassVar[str] = "noise added"

    def apply(self, samples: np.ndarray, rate: int) -> np.ndarray:
        random, length = np.random.default_rng(self.seed), samples.shape[1]
        if self.recording is None:
            noise = coloured_noise((length,), rate, 1, random)
        else:
            loop = _noise_samples(self.recording, rate)
            noise = loop.take(random.integers(len(loop)) + np.arange(length), mode="wrap")
        return add_noise(samples, noise, rate, self.snr_db)


def noise_recordings(where: str, key: str = "data.noise") -> list[Utterance]:
    """The file that the setting `key` names, or the audio files in that folder."""
    path = find_file(Path.cwd(), where)
    paths = audio_files(path) if path.is_dir() else [path]
    if not paths:
        raise UserError(f"{key}={where} holds no audio files.")
    recordings, problems = inspect_utterances([Utterance(each, "", "") for each in paths])
    refuse_if_any(problems, f"{key} has problems")
    return recordings


@functools.lru_cache(maxsize=16)
def _noise_samples(recording: Utterance, rate: int) -> np.ndarray:
    sound = recording.read()
    return resample(to_mono(sound.samples, sound.rate), sound.rate, rate)
