import subprocess
import sys

import numpy as np
import pytest
import scipy.signal
import soundfile
from making import RATE, hiss, vowel

from sorilab.runtime.audio.speech import find_speech, holds_a_voice

TIME = np.arange(2 * RATE) / RATE
NOISES = {
    "silence": np.zeros(RATE),
    "a few samples": hiss(0.002, 0.1),
    "hiss": hiss(2, 0.05),
    "mains": sum(np.sin(2 * np.pi * 50 * n * TIME) / n for n in range(1, 12)) / 9,
    "throbbing fan": (np.sign(vowel(2, 110)) / 9 + hiss(2, 0.02)) * (1.3 + np.sin(19 * TIME)),
    "beeps": np.sin(2 * np.pi * 880 * TIME) * (TIME % 0.5 < 0.25) + hiss(2, 0.001),
}


@pytest.fixture(scope="module")
def word(shared):
    return soundfile.read(shared / "cases/raw/padding/four.flac", dtype="float32")[0]


@pytest.mark.parametrize("name", NOISES)
def test_a_synthetic_noise_holds_no_voice(name):
    assert not holds_a_voice(NOISES[name], RATE)


def test_real_household_noise_holds_no_voice(shared):
    paths = sorted(shared.glob("cases/raw/noise/*.flac"))
    assert [holds_a_voice(*soundfile.read(each)) for each in paths] == [False] * 4


@pytest.mark.parametrize("rate", [8000, 11_025, 16_000, 44_100])
@pytest.mark.parametrize("gain", [1, 0.003])
def test_a_word_is_found_where_it_was_put_at_any_rate_and_gain(word, rate, gain):
    alone = find_speech(word, RATE)
    samples = np.concatenate([np.zeros(2 * RATE), word, np.zeros(RATE)])
    samples += hiss(len(samples) / RATE, 0.002 * np.abs(word).max())
    found = find_speech(gain * scipy.signal.resample_poly(samples, rate, RATE), rate)
    assert found.start / rate - 2 == pytest.approx(alone.start / RATE, abs=0.1)
    assert found.stop / rate - 2 == pytest.approx(alone.stop / RATE, abs=0.1)
    assert found.start / rate < 2 + np.abs(word).argmax() / RATE < found.stop / rate


def test_short_telephone_band_words_are_heard(shared):
    paths = sorted(shared.glob("corpora/fsdd/recordings/*_0.wav"))
    assert len(paths) == 60 and all(holds_a_voice(*soundfile.read(each)) for each in paths)


def test_it_runs_without_torch():
    code = (
        "import sys, numpy; from sorilab.runtime.audio.speech import holds_a_voice;"
        "holds_a_voice(numpy.arange(8000.) % 9, 8000); sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
