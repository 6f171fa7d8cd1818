"""`sorilab listen` and `run.stream()`, on synthetic digits joined with pauses."""

import io
import json
import sys
import types
from contextlib import nullcontext

import av
import numpy as np
import pytest
import soundfile
from making import RATE

import sorilab as api
from sorilab.runtime.audio.resampling import resample

SAID = ["s00/3_1", "s01/0_2", "s02/8_1", "s03/3_3"]


@pytest.fixture(scope="module")
def joined(voices):
    """Its 16-bit samples, and each word with its span."""
    parts, spans, at = [np.zeros(RATE)], [], 1
    for name in SAID:
        word = soundfile.read(voices / f"{name}.wav")[0]
        parts += [0.3 * word / np.abs(word).max(), np.zeros(3 * RATE // 2)]
        spans.append((name[4], at, at + len(word) / RATE))
        at += len(word) / RATE + 1.5
    samples = np.concatenate(parts)
    samples += np.random.default_rng(0).normal(0, 0.002, len(samples))
    return (samples * 32767).astype(np.int16), spans


@pytest.fixture(scope="module")
def wav(joined, tmp_path_factory):
    soundfile.write(path := tmp_path_factory.mktemp("joined") / "a.wav", joined[0], RATE)
    return path


@pytest.fixture(params=["spotter", "recogniser"])
def run(request):
    return request.getfixturevalue(request.param)


def fed(run, samples, edges, rate=RATE):
    stream = run.stream(rate, threshold=0)
    return [x for block in np.split(samples, edges) for x in stream.feed(block)] + stream.finish()


def test_it_finds_each_word_at_its_time_however_the_audio_is_cut(run, joined):
    (samples, spans), loaded = joined, api.load(run)
    finds = fed(loaded, samples, [])
    assert [each.word for each in finds] == [word for word, *_ in spans]
    for find, (_, start, end) in zip(finds, spans, strict=True):
        assert start - 0.25 < find.start < find.end < end + 0.25
    edges = np.sort(np.random.default_rng(0).integers(len(samples), size=40))
    for cuts in (edges, range(1, len(samples), 157), [0, 0, 1, 2, RATE // 2, RATE]):
        assert fed(loaded, samples, cuts) == finds
    assert [*loaded.listen(samples[None], RATE, threshold=0)] == finds


def test_other_rates_and_channels_and_a_word_at_the_very_end(run, joined):
    (samples, spans), loaded = joined, api.load(run)
    high = resample(samples[: round(spans[-1][2] * RATE)] / np.float32(32768), RATE, 44_100)
    finds = fed(loaded, np.column_stack([high, high / 2]), range(0, len(high), 1000), 44_100)
    assert [each.word for each in finds] == [word for word, *_ in spans]


def test_a_flush_answers_at_once_and_the_times_go_on(run, joined):
    (samples, spans), loaded = joined, api.load(run)
    stream = loaded.stream(RATE, threshold=0)
    assert stream.flush() == []
    for word, start, end in spans:
        before = stream.seconds
        (find,) = stream.feed(samples[round(start * RATE) : round(end * RATE)]) + stream.flush()
        assert find.word == word and before - 0.01 <= find.start < find.end < stream.seconds + 0.01
    assert stream.finish() == stream.flush() == []


def test_a_word_is_heard_over_a_distant_voice_that_never_pauses(recogniser, joined, voices):
    (samples, spans), paths = joined, sorted(voices.glob("s0[4-7]/*_1.wav"))
    talk = [each[np.abs(each) > 1e-3] for each, _ in map(soundfile.read, paths)]
    talk = np.resize(np.concatenate([x / np.abs(x).max() for x in talk]), len(samples))
    finds = api.load(recogniser).listen(samples / 32768 + 0.01 * talk, RATE, threshold=0)
    at_words = [x.word for x in finds if any(a < (x.start + x.end) / 2 < b for _, a, b in spans)]
    assert at_words == [word for word, *_ in spans]


def test_silence_and_noise_are_nothing_and_are_not_kept(run):
    stream, noise = api.load(run).stream(RATE), np.random.default_rng(0).normal(0, 0.05, RATE)
    assert not [x for block in [0 * noise] * 5 + [noise] * 10 for x in stream.feed(block)]
    assert sum(each.size for each in stream._blocks) < 3 * RATE


def test_bad_blocks_are_refused(recogniser):
    stream = api.load(recogniser).stream(RATE)
    stream.feed(np.ones(10, np.int32))
    for block, cause in (
        ([np.nan], "NaN"),
        (np.zeros((5, 2)), "same channels"),
        (b"ab", "not audio"),
    ):
        with pytest.raises(api.UserError, match=cause):
            stream.feed(block)
    stream.finish()
    with pytest.raises(api.UserError, match="has finished"):
        stream.feed(np.zeros(10))


def test_a_run_of_speakers_names_who_speaks(verifier, voices, tmp_path):
    run, gap = api.load(verifier), np.zeros(RATE)
    names = run.speakers()[:2]
    turns = [
        [*(soundfile.read(voices / x / f"{n}_1.wav")[0] for n in range(6)), gap] for x in names
    ]
    finds = run.listen(np.concatenate([x for turn in turns for x in turn]), RATE, threshold=-1e5)
    assert [each.word for each in finds] == names


def test_the_commands_forms(recogniser, wav, sorilab, tmp_path):
    lines = [
        x.split("\t") for x in sorilab("listen", recogniser, wav, "--threshold", 0).out.splitlines()
    ]
    assert [(x[0], x[3]) for x in lines] == [(str(wav), name[4]) for name in SAID]
    labels = sorilab("listen", recogniser, wav, "--threshold", 0, "--audacity").out
    assert labels.splitlines() == ["\t".join(each[1:4]) for each in lines]
    first = json.loads(
        sorilab("listen", recogniser, wav, "--threshold", 0, "--json").out.splitlines()[0]
    )
    assert [*first] == ["path", "start", "end", "word", "confidence", "probability"]
    chances = sorilab("listen", recogniser, wav, "--threshold", 0, "--probability").out
    assert float(chances.splitlines()[0].split("\t")[4]) == round(first["probability"], 4)
    assert sorilab("listen", recogniser, wav, "--threshold", 1e9)[:2] == (0, "")
    outcome = sorilab("listen", recogniser, tmp_path / "none.wav", wav, "--threshold", 0)
    assert outcome.refused("none.wav: no such file") and outcome.out.count("\n") == len(SAID)
    assert sorilab("listen", recogniser).refused("--microphone")


def test_a_file_past_the_limit_of_an_utterance_and_one_for_ffmpeg(spotter, joined, tmp_path):
    run, samples = api.load(spotter), joined[0]
    soundfile.write(tmp_path / "long.flac", np.pad(samples, (610 * RATE, 0)), RATE)
    with av.open(str(tmp_path / "a.mka"), "w") as container:
        track = container.add_stream("pcm_s16le", RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray(samples[None], "s16", "mono")
        frame.sample_rate = RATE
        container.mux(track.encode(frame))
    late, coded = ([*run.listen(tmp_path / x, threshold=0)] for x in ("long.flac", "a.mka"))
    assert coded == fed(run, samples, [])
    assert [x.end - 610 for x in late] == pytest.approx([x.end for x in coded])


class Trickle(io.BytesIO):
    def read1(self, size):
        return self.read(4001)


@pytest.mark.parametrize("has_header", [False, True])
def test_standard_input_gives_the_files_finds(
    spotter, joined, wav, sorilab, monkeypatch, has_header
):
    content = wav.read_bytes() if has_header else joined[0].tobytes()
    monkeypatch.setattr(sys, "stdin", types.SimpleNamespace(buffer=Trickle(content)))
    flags = ["--threshold=0", *[f"--raw-rate={RATE}"] * (not has_header)]
    piped, named = (sorilab("listen", spotter, x, *flags) for x in ("-", wav))
    assert named.out and piped.out == named.out.replace(str(wav), "-")
    monkeypatch.setattr(sys, "stdin", types.SimpleNamespace(buffer=Trickle(b"fLaC" + content)))
    assert sorilab("listen", spotter, "-").refused("coded file")
    monkeypatch.setattr(sys, "stdin", types.SimpleNamespace(buffer=Trickle(b"")))
    assert "before any sound" in sorilab("listen", spotter, "-", f"--raw-rate={RATE}").err


def test_the_microphone_is_heard_until_it_is_lost(spotter, joined, sorilab, monkeypatch):
    class Device(nullcontext):
        active = False

        def __init__(self, rate, size, device, channels, kind, callback):
            super().__init__()
            assert (rate, device, channels, kind) == (RATE, 3, 1, "float32")
            for block in np.split(joined[0] / np.float32(32768), range(size, len(joined[0]), size)):
                callback(block[:, None], len(block), None, None)

    facts = {"default_samplerate": 16000.0, "name": "Desk"}
    module = types.SimpleNamespace(
        InputStream=Device, query_devices=lambda *_: facts, PortAudioError=OSError
    )
    monkeypatch.setitem(sys.modules, "sounddevice", module)
    outcome = sorilab("listen", spotter, "--microphone", "--device", 3, "--threshold", 0)
    assert [x.split("\t")[3] for x in outcome.out.splitlines()] == [name[4] for name in SAID]
    assert outcome.refused("has stopped")
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    assert sorilab("listen", spotter, "--microphone").refused("[microphone]")
