import struct

import numpy as np
import pytest
import scipy.io.wavfile
import soundfile
from making import RATE, vowel

from sorilab.runtime.audio.channels import channel_delays, to_mono
from sorilab.runtime.audio.reading import read_sound, sound_of_array
from sorilab.runtime.errors import UserError

SPEECH = (np.round(vowel() * 32768) / 32768).astype(np.float32)


@pytest.mark.parametrize(
    ("name", "options", "tolerance"),
    [
        ("a.wav", {"subtype": "PCM_16"}, 0),
        ("a.WAV", {"subtype": "PCM_24"}, 0),
        ("a.wav", {"subtype": "PCM_32"}, 0),
        ("a.wav", {"subtype": "FLOAT"}, 0),
        ("a.wav", {"subtype": "DOUBLE", "format": "WAVEX"}, 0),
        ("a.wav", {"endian": "BIG"}, 0),
        ("a.wav", {"format": "RF64"}, 0),
        ("a.flac", {}, 0),
        ("a.sph", {"format": "NIST"}, 0),
        ("a.wav", {"subtype": "PCM_U8"}, 0.01),
        ("a.wav", {"subtype": "ULAW"}, 0.02),
        ("a.wav", {"subtype": "ALAW"}, 0.02),
        ("a.ogg", {}, 0.06),
        ("a.mp3", {}, 0.06),
    ],
)
def test_every_format_is_read_at_one_scale_and_refused_when_cut(tmp_path, name, options, tolerance):
    path, long = tmp_path / name, np.tile(SPEECH, 10)
    soundfile.write(path, long, RATE, **options)
    sound = read_sound(path)
    assert sound.rate == RATE
    np.testing.assert_allclose(sound.samples[0], long, atol=tolerance, rtol=0)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(UserError, match="truncated"):
        read_sound(path)


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_reference_files_match_scipy(shared):
    for path in sorted((shared / "reference/audio").glob("*.wav")):
        rate, samples = scipy.io.wavfile.read(path)
        sound = read_sound(path)
        assert sound.rate == rate
        np.testing.assert_allclose(
            sound.samples, sound_of_array(samples, rate, "x").samples, atol=1e-7
        )


def test_one_recording_in_three_forms(shared):
    wav, sphere, raw = (
        read_sound(shared / f"reference/audio/chan3.{ending}", raw_rate=11025)
        for ending in ("wav", "sph", "raw")
    )
    assert np.array_equal(wav.samples, sphere.samples) and np.array_equal(wav.samples, raw.samples)


def test_headerless_audio_needs_its_rate(tmp_path):
    (SPEECH * 32768).astype("<i2").tofile(path := tmp_path / "a.pcm")
    assert np.array_equal(read_sound(path, raw_rate=8000).samples[0], SPEECH)
    with pytest.raises(UserError, match=r"audio\.raw_rate"):
        read_sound(path)


def test_a_streamed_wav_with_an_unknown_length_is_whole(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", SPEECH, RATE)
    content = bytearray(path.read_bytes())
    content[4:8] = content[40:44] = struct.pack("<I", 0xFFFFFFFF)
    path.write_bytes(content)
    assert np.array_equal(read_sound(path).samples[0], SPEECH)


@pytest.mark.parametrize(
    ("content", "rate", "cause"),
    [
        (b"", 0, "empty"),
        (b"not audio at all" * 9, 0, "not readable as audio"),
        (np.zeros(0), RATE, "no samples"),
        (np.zeros(900), RATE, "silent"),
        (np.append(SPEECH, np.nan), RATE, "NaN"),
        (SPEECH, 800_000, "outside the limit"),
        (np.tile(SPEECH[:, None], 65), RATE, "65 channels"),
        (np.resize(SPEECH, 2000 * 601), 2000, "601 s long"),
    ],
)
def test_bad_files_are_named_with_their_cause(tmp_path, content, rate, cause):
    path = tmp_path / "bad.wav"
    if rate:
        soundfile.write(path, content, rate, "FLOAT")
    else:
        path.write_bytes(content)
    with pytest.raises(UserError, match=f"bad.wav: .*{cause}"):
        read_sound(path)


def test_a_span_is_cut_exactly_and_must_lie_in_the_file(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", SPEECH, RATE)
    assert np.array_equal(read_sound(path, 0.1, 0.2).samples[0], SPEECH[1600:3200])
    with pytest.raises(UserError, match="past its end"):
        read_sound(path, 100, 200)


def test_channels_are_averaged_or_chosen():
    stereo = np.stack([SPEECH, 3 * SPEECH])
    np.testing.assert_allclose(to_mono(stereo, RATE, "mean"), 2 * SPEECH, atol=1e-6)
    assert np.array_equal(to_mono(stereo, RATE, 1), stereo[1])
    with pytest.raises(UserError, match="channels 0 to 1"):
        to_mono(stereo, RATE, 2)


def test_delay_and_sum_lines_channels_up():
    source = np.pad(np.random.default_rng(0).normal(size=3000), 50).astype(np.float32)
    channels = np.stack([np.roll(source, delay) for delay in (0, 3, -5, 9)])
    assert channel_delays(channels, RATE).tolist() == [0, 3, -5, 9]
    np.testing.assert_allclose(to_mono(channels, RATE, "delay_and_sum"), source, atol=1e-3)
