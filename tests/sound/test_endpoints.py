import numpy as np
import pytest
import scipy.signal
from making import RATE, hiss, vowel

from sorilab.runtime.audio.speech import find_endpoints


def band(seconds, level, limits):
    noise = scipy.signal.sosfilt(
        scipy.signal.butter(4, limits, "band", fs=RATE, output="sos"), hiss(seconds, 1, 1)
    )
    return noise / noise.std() * level


def scene(*events):
    """Two seconds of quiet noise with a vowel from 0.8 to 1.1 s, and sounds at given times."""
    samples = hiss(2, 3e-4)
    for time, sound in [(0.8, vowel()), *events]:
        samples[round(time * RATE) :][: len(sound)] += sound
    return samples


CLICK = np.array([0.9, -0.9, 0.5])
BREATH = band(0.3, 0.03, (300, 2500))
FRICATIVE = band(0.15, 0.002, (3500, 7000))


@pytest.mark.parametrize(
    ("events", "start", "end"),
    [
        ([], 0.8, 1.1),
        ([(0.2, CLICK), (1.7, CLICK)], 0.8, 1.1),
        ([(0.2, BREATH), (1.5, BREATH)], 0.8, 1.1),
        ([(0.65, FRICATIVE), (1.1, FRICATIVE)], 0.65, 1.25),
        ([(1.18, FRICATIVE)], 0.8, 1.33),
        ([(1.4, vowel(0.2))], 0.8, 1.6),
    ],
    ids=["plain", "clicks", "breaths", "weak fricatives", "after a closure", "two syllables"],
)
@pytest.mark.parametrize("gain", [1, 0.01])
def test_speech_is_kept_and_the_rest_is_cut(events, start, end, gain):
    found = find_endpoints(gain * scene(*events), RATE)
    assert start - 0.06 <= found.start / RATE <= start
    assert end <= found.stop / RATE <= end + 0.06


def test_digital_silence_does_not_make_noise_look_like_speech():
    found = find_endpoints(np.pad(scene(), RATE), RATE)
    assert (found.start / RATE, found.stop / RATE) == pytest.approx((1.77, 2.13), abs=0.04)


def test_a_clip_that_is_all_speech_is_kept_whole():
    assert find_endpoints(vowel(), RATE) == slice(0, len(vowel()))


def test_a_very_short_sound_is_widened_to_the_least_length():
    samples = hiss(1, 3e-4)
    samples[-2400:-800] += vowel(0.1)
    assert find_endpoints(samples, RATE, least_seconds=0.4) == slice(9600, 16000)


def test_a_long_clips_ends_do_not_depend_on_the_size_of_its_blocks(monkeypatch):
    samples = np.pad(vowel(0.8), RATE) + hiss(2.8, 1e-3)
    whole = find_endpoints(samples, RATE)
    monkeypatch.setattr("sorilab.runtime.audio.speech._FRAMES_AT_ONCE", 7)
    assert find_endpoints(samples, RATE) == whole and abs(whole.start - RATE) < RATE / 10
