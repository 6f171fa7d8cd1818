"""Channels that cancel are heard through one of them."""

import numpy as np
import pytest
import soundfile
from making import RATE, hiss, manifest, vowel

from sorilab.corpora import Utterance
from sorilab.data import Example
from sorilab.data.conditions import Noise
from sorilab.frontends import Raw
from sorilab.runtime.audio.channels import channels_cancel, to_mono

VOICE = vowel(1)
INVERTED = np.stack([-0.8 * VOICE + hiss(1, 1e-4), VOICE])


@pytest.mark.parametrize("channel", ["mean", "delay_and_sum"])
def test_the_loudest_is_heard_alone(channel):
    np.testing.assert_allclose(to_mono(INVERTED, RATE, channel), VOICE, atol=1e-4)
    np.testing.assert_array_equal(to_mono(INVERTED, RATE, 0), INVERTED[0])


@pytest.mark.parametrize("other", [VOICE, 0 * VOICE, hiss(1, 0.2), np.roll(VOICE, 5)])
def test_ordinary_channels_do_not_cancel(other):
    assert not channels_cancel(np.stack([VOICE, other]))


def test_waveform_models_and_noisy_conditions_hear_the_voice_too(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", INVERTED.T, RATE)
    noisy = Example.of(Utterance(path, "", "")).with_effect(Noise(0, 0)).render(RATE)
    raw = Raw(preemphasis=0).extract_frames([INVERTED])[0].mean(axis=1)
    assert np.corrcoef([VOICE, to_mono(noisy, RATE), raw])[0].min() > 0.6


def test_check_and_recognize_say_so(tmp_path, voices, recogniser, sorilab):
    samples = soundfile.read(voices / "s01/5_1.wav")[0]
    stereo = np.column_stack([samples, hiss(len(samples) / RATE, 1e-4) - samples])
    soundfile.write(path := tmp_path / "inverted.wav", stereo, RATE)
    outcome = sorilab("recognize", recogniser, path)
    assert outcome.out == f"{path}\t5\n" and "channels cancel" in outcome.err
    rows = [(path, "a", "5", ""), (voices / "s02/5_1.wav", "b", "5", "")]
    said = sorilab("check", manifest(tmp_path / "m.csv", rows)).out
    assert "In 1 recording(s), the channels cancel" in said and "inverted.wav" in said
