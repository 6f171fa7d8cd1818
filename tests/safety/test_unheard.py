"""No confident answer to what was not heard."""

import io
import json
import sys
import types

import numpy as np
import pytest
import soundfile
from making import RATE, REPOSITORY, hiss, manifest, spoken_stream, train

import sorilab as package
from sorilab import UserError
from sorilab.runtime.audio.pauses import is_voiceless, speech_in
from sorilab.runtime.recordings import as_recording

FIXTURES = REPOSITORY / "tests/fixtures"


def test_a_dogs_bark_gets_no_answer(shared, sorilab, recogniser, verifier, spotter, clip):
    barks = sorted((shared / "corpora/noises/train").glob("dog*"))[:3]
    for command, model in (
        ("recognize", recogniser),
        ("recognize", spotter),
        ("recognize", FIXTURES / "format_2_exports/words.onnx"),
        ("identify", verifier),
        ("align", recogniser),
    ):
        for bark in barks:
            outcome = sorilab(command, model, bark)
            assert (outcome.code, outcome.out.removeprefix(str(bark)).strip()) == (1, "")
            assert "No voice was heard" in outcome.err
        assert sorilab(command, model, clip).code == 0
    lines = sorilab("identify", verifier, barks[0], clip, "--json").out.splitlines()
    assert [bool(json.loads(each)["speaker"]) for each in lines] == [False, True]


def test_speech_that_was_found_is_not_looked_for_again(voices, monkeypatch):
    word, noise = (as_recording(x[None], RATE) for x in (spoken_stream(voices, "3"), hiss(1, 0.1)))
    found = speech_in([word, noise], "mean")
    assert found[0] and not found[1] and is_voiceless(noise, "mean")
    monkeypatch.setattr("sorilab.runtime.audio.speech.speech_odds", None)
    assert speech_in([word, noise], "mean") == found and not is_voiceless(word, "mean")


def test_a_run_that_was_trained_on_sounds_names_them(tmp_path):
    rows, time = [], np.arange(RATE // 2) / RATE
    for take in range(12):
        tone = 0.2 * np.sin(2 * np.pi * (2900 + 10 * take) * time)
        for name, samples in (
            ("beep", tone + hiss(0.5, 0.01, take)),
            ("hiss", hiss(0.5, 0.1, take)),
        ):
            soundfile.write(path := tmp_path / f"{name}{take}.wav", samples, RATE)
            rows.append((path, f"s{take // 2}", name, ""))
    table = manifest(tmp_path / "m.csv", rows)
    run = train(tmp_path / "run", f"model=hmm data=as_is corpus=manifest corpus.root={table}")
    package.export(run, file := tmp_path / "a.onnx")
    for each in (run, file):
        assert package.load(each).recognize(hiss(0.5, 0.1, 99), RATE) == "hiss"


@pytest.mark.parametrize("name", ["format_1/hmm", "format_2_exports/words.onnx"])
def test_floats_at_the_scale_of_integers_are_refused_by_every_door(name, clip, tmp_path):
    model, integers = package.load(FIXTURES / name), soundfile.read(clip, dtype="int16")[0]
    soundfile.write(file := tmp_path / "a.wav", floats := np.float32(integers), RATE, "FLOAT")
    for door in (
        lambda: model.recognize(floats, RATE),
        lambda: model.recognize(file),
        lambda: model.stream(RATE, threshold=0).feed(floats),
        lambda: [*model.listen(file, threshold=0)],
    ):
        with pytest.raises(UserError, match="divide them by 32768"):
            door()
    loud = 4 * floats / floats.max()
    assert model.recognize(loud, RATE) == model.recognize(integers, RATE) == model.recognize(clip)


def test_raw_samples_need_their_rate_and_channels(
    recogniser, voices, sorilab, monkeypatch, tmp_path
):
    mono = (spoken_stream(voices, "308") * 32767).astype("<i2")
    soundfile.write(wav := io.BytesIO(), np.c_[mono, mono], RATE, format="WAV")

    def heard(content, *flags):
        monkeypatch.setattr(sys, "stdin", types.SimpleNamespace(buffer=io.BytesIO(content)))
        return sorilab("listen", recogniser, "-", "--threshold=-inf", *flags)

    assert heard(mono.tobytes()).refused("--raw-rate", "WAV")
    right, stereo, rate = heard(wav.getvalue()).out, mono.repeat(2).tobytes(), f"--raw-rate={RATE}"
    assert [each.split("\t")[3] for each in right.splitlines()] == [*"308"]
    assert heard(mono.tobytes(), rate).out == heard(stereo, rate, "--raw-channels=2").out == right
    assert heard(stereo, rate).refused("--raw-channels")
    assert heard(np.float32(mono / 32767.1).tobytes(), rate).refused("16-bit")
    assert heard(stereo, rate, "--raw-channels=0").refused("from 1 to")
    (file := tmp_path / "a.raw").write_bytes(stereo)
    named = sorilab("listen", recogniser, file, "--threshold=-inf", rate, "--raw-channels=2")
    assert named.out.replace(str(file), "-") == right
    with pytest.raises(UserError, match="sample rate"):
        package.load(recogniser).stream()
