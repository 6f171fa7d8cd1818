"""What phones, browsers and pipes write. PyAV encodes; the known source is the reference."""

import hashlib
import io
import logging
import socket
import struct
import tracemalloc

import av
import numpy as np
import pytest
import scipy.signal
import soundfile
from making import RATE, hiss, vowel

from sorilab.runtime.audio.ffmpeg import decode
from sorilab.runtime.audio.reading import is_audio, read_sound
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log_to_terminal

SOURCE = np.concatenate([vowel(0.5, pitch) for pitch in range(100, 260, 20)]) + hiss(4, 0.003)
KINDS = {
    "m4a": ("ipod", "aac", RATE),
    "aac": ("adts", "aac", RATE),
    "webm": ("webm", "libopus", 48_000),
    "wma": ("asf", "wmav2", RATE),
    "mp3": ("mp3", "libmp3lame", RATE),
    "opus": ("ogg", "libopus", 48_000),
    "flac": ("flac", "flac", RATE),
}


class Pipe(io.BytesIO):
    def seekable(self):
        return False


def encoded(kind, samples=SOURCE, piped=False, **options):
    container, codec, rate = KINDS[kind]
    target = Pipe() if piped else io.BytesIO()
    with av.open(target, "w", container, options=options) as file:
        stream = file.add_stream(codec, rate=rate, layout="mono")
        stream.bit_rate = 48_000
        frame = av.AudioFrame.from_ndarray(samples[None], "flt", "mono")
        frame.sample_rate = RATE
        file.mux([*stream.encode(frame), *stream.encode(None)])
    return target.getvalue()


def written(kind, subtype, samples=SOURCE, rate=RATE):
    soundfile.write(target := io.BytesIO(), samples, rate, subtype, format=kind)
    return target.getvalue()


def read(tmp_path, content, name="a.wav", **options):
    (tmp_path / name).write_bytes(content)
    return read_sound(tmp_path / name, **options)


def assert_holds(sound, source):
    assert sound.seconds == pytest.approx(len(source) / RATE, abs=0.3)
    heard = scipy.signal.resample_poly(sound.samples[0], RATE, sound.rate)
    for part in source[: RATE // 4], source[-RATE // 2 : -RATE // 4]:
        energies = scipy.signal.fftconvolve(heard**2, np.ones(len(part)), "valid")
        likeness = scipy.signal.correlate(heard, part, "valid") / np.sqrt(energies + 1e-3)
        assert likeness.max() / np.linalg.norm(part) > 0.75


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_read_whole_and_known_by_its_content(tmp_path, kind):
    assert_holds(read(tmp_path, encoded(kind), "named.wav"), SOURCE)
    assert_holds(read(tmp_path, encoded(kind), "named.bin"), SOURCE)
    assert is_audio(tmp_path / "named.bin")


def test_amr_keeps_the_length_of_its_pauses(tmp_path):
    """There is no encoder to hand, so the speech frames are random bits."""
    random = np.random.default_rng(0)
    speech = b"".join(b"\x3c" + random.bytes(31) for _ in range(50))
    pause = b"\x44" + bytes(5) + b"\x7c" * 24
    sound = read(tmp_path, b"#!AMR\n" + speech + pause + speech)
    assert (sound.rate, sound.seconds) == (8000, 2.5)
    assert not sound.samples[0, 8000:12_000].any()


@pytest.mark.parametrize("kind", ["flac", "mp3", "webm", "opus"])
def test_what_a_pipe_wrote_is_read_whole(tmp_path, kind):
    assert_holds(read(tmp_path, encoded(kind, piped=True)), SOURCE)


@pytest.mark.parametrize("kind", ["mp3", "opus", "aac", "vorbis"])
def test_joined_files_are_read_to_the_end(tmp_path, kind):
    halves = np.split(SOURCE, 2)
    parts = [written("OGG", "VORBIS", x) if kind == "vorbis" else encoded(kind, x) for x in halves]
    assert_holds(read(tmp_path, b"".join(parts)), SOURCE)


@pytest.mark.parametrize("kind", ["WAV", "FLAC"])
def test_joined_lossless_files_are_named(tmp_path, kind):
    with pytest.raises(UserError, match="joined"):
        read(tmp_path, 2 * written(kind, "PCM_16"))


@pytest.mark.parametrize("size", [0, 2 * len(SOURCE) + 36, 2 * len(SOURCE) + 44, 2**32 - 1])
def test_a_wrong_size_in_a_wav_header_loses_nothing(tmp_path, size):
    whole = written("WAV", "PCM_16")
    sound = read(tmp_path, whole[:40] + struct.pack("<I", size) + whole[44:])
    np.testing.assert_array_equal(sound.samples, read(tmp_path, whole).samples)


def test_a_wav_header_that_states_too_little_is_named(tmp_path):
    whole = written("WAV", "PCM_16")
    with pytest.raises(UserError, match="goes on after its header"):
        read(tmp_path, whole[:40] + struct.pack("<I", 1000) + whole[44:])


def test_chunks_after_the_samples_are_not_sound(tmp_path):
    tagged = written("WAV", "PCM_16") + b"LIST" + struct.pack("<I", 500) + b"x" * 500
    assert read(tmp_path, tagged).samples.shape == (1, len(SOURCE))


@pytest.mark.parametrize("coding", ["ULAW", "ALAW"])
def test_headerless_telephone_audio(tmp_path, coding):
    sound = read(tmp_path, written("RAW", coding, rate=8000), f"a.{coding}")
    assert sound.rate == 8000
    np.testing.assert_allclose(sound.samples[0], SOURCE, atol=0.02)
    assert read(tmp_path, written("WAV", coding), f"b.{coding}").rate == RATE
    assert read(tmp_path, written("WAV", "PCM_16"), "c.raw").rate == RATE


@pytest.mark.parametrize("kind", ["m4a", "webm", "mp3", "opus", "flac"])
def test_a_truncated_file_is_still_named(tmp_path, kind):
    whole = encoded(kind)
    with pytest.raises(UserError, match="truncated"):
        read(tmp_path, whole[: len(whole) * 3 // 5])


def test_a_span_of_a_compressed_file_is_that_part_of_the_whole(tmp_path):
    whole = read(tmp_path, encoded("m4a")).samples
    np.testing.assert_array_equal(
        read_sound(tmp_path / "a.wav", 1, 2.5).samples, whole[:, RATE : RATE * 5 // 2]
    )


def test_a_playlist_is_never_followed(tmp_path):
    (tmp_path / "real.aac").write_bytes(encoded("aac"))
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/real.aac"
        for target in ("real.aac", url):
            playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\n{target}\n#EXT-X-ENDLIST\n"
            for text in (playlist, f"ffconcat version 1.0\nfile {target}\n"):
                with pytest.raises(UserError, match="not readable as audio"):
                    read(tmp_path, text.encode(), "list.m3u8")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_noise_is_not_taken_for_audio(tmp_path):
    for seed in range(30):
        with pytest.raises(UserError):
            read(tmp_path, np.random.default_rng(seed).bytes(20_000), "a.mp3")


def test_a_small_file_that_unpacks_past_the_limit_is_refused_in_little_memory(tmp_path):
    content = encoded("flac", np.zeros(2000 * RATE, np.float32), piped=True)
    assert len(content) < 1_000_000
    tracemalloc.start()
    with pytest.raises(UserError, match="past the limit of 600 s"):
        read(tmp_path, content)
    assert tracemalloc.get_traced_memory()[1] < 80_000_000
    tracemalloc.stop()


def test_every_reported_case_gives_its_five_seconds(shared):
    source = read_sound(shared / "cases/audio/source.wav").samples[0]
    loudest = int(np.abs(source[3 * RATE :]).argmax()) + 3 * RATE
    cases = sorted((shared / "cases/audio").iterdir())
    assert len(cases) >= 11
    for path in cases:
        sound = read_sound(path)
        assert 5 - 1e-3 <= sound.seconds < 5.2, path.name
        heard = scipy.signal.resample_poly(sound.samples[0], RATE, sound.rate)
        part = source[loudest - 2000 : loudest + 2000]
        assert scipy.signal.correlate(heard[3 * RATE :], part).max() > 0.6 * part @ part, path.name


def test_a_tag_that_is_not_utf8_does_no_harm(tmp_path):
    plain, title = written("WAV", "PCM_16"), "숫자".encode("cp949")
    tag = b"LIST" + struct.pack("<I", 16) + b"INFOINAM" + struct.pack("<I", 4) + title
    body = plain[8:36] + tag + plain[36:]
    (path := tmp_path / "a.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert decode(path)[0].shape == (1, len(SOURCE))


def paused_webm():
    """Its timestamps jump by 0.6 s in the middle."""
    target = io.BytesIO()
    with av.open(io.BytesIO(encoded("webm"))) as source, av.open(target, "w", "webm") as file:
        stream = file.add_stream_from_template(source.streams.audio[0])
        for packet in (each for each in source.demux() if each.pts is not None):
            packet.pts = packet.dts = packet.pts + 600 * (packet.pts > 2000)
            packet.stream = stream
            file.mux(packet)
    return target.getvalue()


def test_a_gap_in_the_timestamps_is_closed_and_hides_no_truncation(tmp_path, capsys):
    log_to_terminal(logging.WARNING)
    assert_holds(read(tmp_path, whole := paused_webm()), SOURCE)
    read(tmp_path, whole)
    assert capsys.readouterr().err.count("skip 0.6 s") == 1
    with pytest.raises(UserError, match="truncated"):
        read(tmp_path, whole[: len(whole) * 7 // 8])


def test_flac_that_only_ffmpeg_reads_matches_its_own_checksum(shared):
    path = shared / "cases/raw/lost_sync.flac"
    samples = read_sound(path).samples[0]
    assert hashlib.md5((samples * 2**15).astype("<i2")).digest() == path.read_bytes()[26:42]
    np.testing.assert_array_equal(read_sound(path, 1, 1.94).samples[0], samples[RATE:])


@pytest.mark.parametrize("place", [0.2, 0.5, 0.9, 0.999])
@pytest.mark.parametrize("patch", [b"", b"\x55"], ids=["a byte lost", "a byte changed"])
def test_a_damaged_flac_is_not_read_in_part(tmp_path, place, patch):
    whole = written("FLAC", "PCM_16")
    at = int(place * len(whole))
    with pytest.raises(UserError, match="truncated"):
        read(tmp_path, whole[:at] + patch + whole[at + 1 :])
