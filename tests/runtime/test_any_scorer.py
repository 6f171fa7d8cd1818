"""The runtime with a scorer that is no run, in a process that has nothing of training."""

import subprocess
import sys

PROGRAM = """
import sys
from pathlib import Path

import numpy as np

from sorilab.runtime.thresholds import HeldOut
from sorilab.runtime.protocol import Deployment, NoReadyVerifier, Store
from sorilab.runtime.recognizer import Recognizer


class Spectra:
    rate, channel = 8000, "mean"

    def profiles(self, recordings):
        spectra = (abs(np.fft.rfft(x.render(self.rate)[0], 12_798)) ** 2 for x in recordings)
        powers = (each.reshape(64, -1).sum(axis=1) for each in spectra)
        return np.array([np.log(each / each.sum()) for each in powers])

    def require_ready(self, *recordings):
        raise NoReadyVerifier("It has no weights.")

    voiceprint = require_ready

    def too_short(self, recordings, least_seconds=0):
        return [""] * len(recordings)

    def enrol(self, speakers):
        return {name: {"mean": self.profiles(own).mean(axis=0)} for name, own in speakers.items()}

    def score(self, recordings, speakers):
        offsets = self.profiles(recordings)[:, None] - [each["mean"] for each in speakers]
        return -np.linalg.norm(offsets, axis=2)


voices, folder = map(Path, sys.argv[1:])
model = Deployment(
    scorer=Spectra(),
    store=Store(folder, "spectra"),
    enrols=True,
    held_out=HeldOut(np.linspace(-5, -1, 50), np.linspace(-30, -6, 500)),
)
for name in ("s00", "s01"):
    Recognizer(model).enroll(name, sorted(voices.glob(f"{name}/1_[123].wav")))
again = Recognizer(model)
print(*again.speakers(), *(again.identify(voices / name / "1_4.wav") for name in ("s01", "s00")))
noise = np.random.default_rng(0).normal(0, 0.1, 16000)
print(again.verify("s00", noise, 16000, threshold=-1000).reason)
print(*{"torch", "lightning", "numba", "hydra"} & set(sys.modules))
"""


def test_it_enrols_identifies_and_refuses_noise_without_torch(voices, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, voices, tmp_path], capture_output=True, text=True
    )
    assert done.stdout.splitlines() == ["s00 s01 s01 s00", "No voice was heard.", ""], done.stderr
