import numpy as np
import pyroomacoustics
import pytest
import scipy.signal
import torch
import torchaudio
from making import RATE, hiss, vowel

from sorilab.corpora import read_an4
from sorilab.runtime.audio.effects import (
    add_noise,
    coloured_noise,
    mu_law_rounded,
    through_telephone,
)
from sorilab.runtime.audio.resampling import resample
from sorilab.sound.room import SIZE_METRES, Layout, responses, reverberate
from sorilab.sound.speaking_rate import rate_to_compensate, speaking_rate
from sorilab.sound.tempo import change_tempo


def tone(hertz, rate=RATE):
    return np.sin(2 * np.pi * hertz * np.arange(rate) / rate).astype(np.float32)


def level(samples, hertz):
    return 10 * np.log10(np.interp(hertz, *scipy.signal.welch(samples, RATE, nperseg=512)))


@pytest.mark.parametrize("rate", [8000, 11025, 44100, 44101, 48000])
def test_resampling_keeps_a_tone(rate):
    spectrum = np.abs(np.fft.rfft(resample(tone(440, rate), rate, RATE), RATE))
    assert spectrum.argmax() == 440


@pytest.mark.parametrize("sharp", [True, False])
@pytest.mark.parametrize("rates", [(8000, RATE), (44100, RATE), (48000, 8000), (9, 10), (119, 100)])
@pytest.mark.parametrize("length", [1, 150, 9001])
def test_resampling_is_torchaudios(rates, sharp, length):
    samples = hiss(2, 0.3)[: 2 * length].reshape(2, length)
    theirs = torchaudio.functional.resample(
        torch.tensor(samples).double(), *rates, 24 if sharp else 6, 0.98, "sinc_interp_kaiser", 8.0
    )
    ours = resample(samples, *rates, sharp)
    assert ours.dtype == np.float32
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_mu_law_is_torchaudios():
    samples = hiss(1, 0.2).clip(-1, 1)
    coded = torchaudio.functional.mu_law_encoding(torch.tensor(samples).double(), 256)
    theirs = torchaudio.functional.mu_law_decoding(coded, 256)
    assert np.isclose(mu_law_rounded(samples), theirs, atol=1e-6).mean() > 0.999


def test_noise_is_set_against_the_speech_and_not_its_pauses():
    speech = np.pad(tone(300), 3 * RATE)
    added = add_noise(speech, hiss(7, 5), RATE, 10) - speech
    assert added.var() == pytest.approx(0.5 / 10, rel=0.01)


def test_pink_noise_falls_three_decibels_an_octave():
    noise = coloured_noise((10 * RATE,), RATE, 1, np.random.default_rng(0))
    assert level(noise, 500) - level(noise, 4000) == pytest.approx(9, abs=0.7)


def test_the_telephone_passes_only_its_band():
    noise = hiss(4, 0.1)
    gains = {
        x: level(through_telephone(noise, RATE), x) - level(noise, x) for x in (80, 1000, 5000)
    }
    assert abs(gains[1000]) < 0.5 and gains[80] < -25 and gains[5000] < -40


@pytest.mark.parametrize("tempo", [0.8, 1.5, 2.2])
def test_tempo_changes_length_but_not_pitch_or_level(tempo):
    changed = change_tempo(tone(173)[None], RATE, tempo)[0]
    assert len(changed) == round(RATE / tempo)
    assert np.abs(np.fft.rfft(changed, RATE)).argmax() == pytest.approx(173, abs=1.5)
    assert changed[400:-400].var() == pytest.approx(0.5, rel=0.03)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_simulated_delays_and_decay_match_the_geometry(seed):
    layout, rows = Layout.drawn(seed), responses(seed, RATE)
    for microphones, row, metres in ((layout.near, rows[0], 0.25), (layout.far, rows[1], 2.5)):
        distances = np.linalg.norm(microphones.T - layout.talker, axis=1)
        assert distances.mean() == pytest.approx(metres, abs=0.02)
        assert (microphones.T > 0).all() and (microphones.T < SIZE_METRES).all()
        arrivals = (np.abs(row) > 0.4 * np.abs(row).max(axis=1, keepdims=True)).argmax(axis=1)
        np.testing.assert_allclose(arrivals, distances / 343 * RATE, atol=1.2)
    decay = pyroomacoustics.experimental.measure_rt60(rows[1, 0], RATE, decay_db=30)
    assert decay == pytest.approx(layout.rt60, rel=0.25)
    heard = reverberate(vowel(), rows[1], 5000)
    np.testing.assert_allclose(heard[2], np.convolve(vowel(), rows[1, 2])[:5000], atol=1e-4)


@pytest.mark.parametrize("method", ["nuclei", "lee", "pfau"])
@pytest.mark.parametrize("gain", [1, 1e-3, 30])
def test_vowels_are_counted_at_any_gain(method, gain):
    syllables = np.tile(np.pad(vowel(0.15), 800), 8) + hiss(2, 1e-3)
    assert speaking_rate(gain * syllables, RATE, method) == (8, 4.0)


@pytest.mark.parametrize("pitch", [90, 220, 400])
@pytest.mark.parametrize("seconds", [0.12, 0.7])
def test_long_vowels_high_voices_pauses_and_noise_leave_the_count(seconds, pitch):
    syllables = np.tile(np.pad(vowel(seconds, pitch), 900), 4)
    paused = np.concatenate([np.pad(syllables, RATE), syllables])
    for samples, count in ((syllables, 4), (paused, 8)):
        found = speaking_rate(samples + hiss(len(samples) / RATE, 0.02), RATE).vowels
        assert found == pytest.approx(count, rel=0.13)


def test_pauses_do_not_slow_the_rate_that_is_compensated():
    syllables = np.tile(np.pad(vowel(0.15), 800), 8)
    rates = [rate_to_compensate(x, RATE, "nuclei") for x in (syllables, np.pad(syllables, RATE))]
    assert rates == pytest.approx([4, 4], rel=0.12)


@pytest.mark.parametrize(("method", "least"), [("nuclei", 0.9), ("lee", 0.83)])
def test_speaking_rate_follows_the_true_one_of_an4s_test_speakers(shared, method, least):
    corpus = read_an4(shared / "corpora/an4")
    estimated, true = [], []
    for each in (x for x in corpus.utterances if x.split == "test"):
        sound = each.read()
        phones = [phone for word in each.text.split() for phone in corpus.lexicon[word][0]]
        true.append(sum(phone[0] in "AEIOU" for phone in phones) / sound.seconds)
        estimated.append(speaking_rate(sound.samples[0], sound.rate, method).per_second)
        assert speaking_rate(sound.samples[0] / 32, sound.rate, method).per_second == estimated[-1]
    assert np.corrcoef(estimated, true)[0, 1] >= least
