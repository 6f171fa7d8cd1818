"""js/sorilab.js, in Node and in Chromium, held to Python's answers on the same file."""

import functools
import json
import shutil
import subprocess
import threading
from dataclasses import asdict
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import soundfile
from browser import page_hearing
from making import (
    QUICK_DATA,
    QUICK_TCRESNET,
    RATE,
    REPOSITORY,
    hiss,
    manifest,
    nearly,
    spoken_stream,
    train,
    voice_rows,
)

import sorilab as package
from sorilab.runtime.audio.resampling import resample

JS, FIXTURES = REPOSITORY / "js", REPOSITORY / "tests/fixtures"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (shutil.which("node") and (JS / "node_modules").is_dir()),
        reason="needs Node, and `npm install` in js/",
    ),
]


def in_node(file, job, clips, rate, folder):
    for number, samples in enumerate(clips):
        samples.astype("<f4").tofile(folder / f"{number}.f32")
    paths = [folder / f"{number}.f32" for number in range(len(clips))]
    printed = subprocess.check_output(["node", JS / "answers.js", file, job, str(rate), *paths])
    return [*map(json.loads, printed.splitlines())]


def assert_alike(found, own):
    expected = {k: None if x == -np.inf else x for k, x in asdict(own).items()}
    assert found == nearly(expected, rel=0.03, abs=0.05)


@pytest.mark.parametrize(
    ("model", "rate"),
    [
        ("model=hmm data=digits1", 16_000),
        ("model=hmm data=digits1 frontend=lpcc", 44_100),
        (f"{QUICK_TCRESNET} model.epochs=20 data=digits1", 48_000),
        (f"model=hmm task=recognition data=digits4 {QUICK_DATA['digits4']}", 16_000),
        ("model=fusion model.members=[hmm,vq_hmm] task=recognition data=digits1", 16_000),
        ("format_1_networks/tcresnet_ctc", 16_000),
        ("format_1_listening/screened_hmm", 16_000),
    ],
)
def test_node_answers_and_listens_as_python(model, rate, tmp_path, voices):
    run = train(tmp_path / "run", model) if "=" in model else FIXTURES / model
    package.export(run, file := tmp_path / "a.onnx")
    words = [soundfile.read(x, dtype="float32")[0] for x in sorted(voices.glob("s01/[038]_1.wav"))]
    clicked = spoken_stream(voices, "3")
    clicked[900] = 0.9
    sounds = [*words, np.pad(words[0], RATE), clicked, hiss(2, 0.1), spoken_stream(voices, "0381")]
    *clips, stream = (resample(each, RATE, rate) for each in sounds)
    opened = package.load(file)
    for found, clip in zip(in_node(file, "answer", clips, rate, tmp_path), clips, strict=True):
        assert_alike(found, opened.answer(clip, rate))
    word, noise = in_node(file, "recognize", [clips[0], clips[-1]], rate, tmp_path)
    assert (word, noise) == (opened.recognize(clips[0], rate), "")
    (finds,) = in_node(file, "listen", [stream], rate, tmp_path)
    if opened.answer(clips[0], rate).threshold is None:
        assert "no threshold" in finds["error"]
        return
    for pair in zip(finds, opened.listen(stream, rate), strict=True):
        assert_alike(*pair)
    assert finds or "=hmm" not in model


def test_node_flushes_as_python(recogniser, tmp_path, voices):
    package.export(recogniser, file := tmp_path / "a.onnx")
    words = [spoken_stream(voices, x)[: -RATE // 2] for x in "38"]
    stream = package.load(file).stream(RATE)
    for (found,), word in zip(in_node(file, "flush", words, RATE, tmp_path), words, strict=True):
        assert_alike(found, *stream.feed(word), *stream.flush())


@pytest.mark.parametrize("kind", ["trained", "typed"])
def test_node_knows_enrolled_and_removed_words(kind, tmp_path, voices):
    if kind == "typed":
        run = package.create(tmp_path / "run", words=["영", "삼", "구"], language="ko")
    else:
        rows = manifest(tmp_path / "a.csv", voice_rows(voices, digits="039"))
        asked = f"model=pretrained data=as_is corpus=manifest corpus.root={rows} model.epochs=10"
        run = package.load(train(tmp_path / "run", asked))
    run.remove(run.words()[0])
    run.enroll("여덟", sorted(voices.glob("s0[0-4]/8_1.wav")))
    package.export(run.path, file := tmp_path / "a.onnx")
    clips, opened = [spoken_stream(voices, x, "s05") for x in "0389"], package.load(file)
    answers = in_node(file, "answer", clips, RATE, tmp_path)
    for found, clip in zip(answers, clips, strict=True):
        assert_alike(found, opened.answer(clip, RATE))
    assert answers[2]["best"] == "여덟"


def test_node_refuses_what_it_cannot_use(tmp_path):
    words = FIXTURES / "format_2_exports/words.onnx"
    content = bytearray(words.read_bytes())
    content[5000] ^= 1
    (tmp_path / "a.onnx").write_bytes(content)
    for file, samples, cause in (
        (tmp_path / "a.onnx", hiss(1, 0.1), "damaged"),
        (REPOSITORY / "README.md", hiss(1, 0.1), "damaged"),
        (REPOSITORY / "src/sorilab/runtime/audio/detector.onnx", hiss(1, 0.1), "did not write it"),
        (FIXTURES / "format_1_outputs/words.onnx", hiss(1, 0.1), "format 1"),
        (words.with_name("speakers.onnx"), hiss(1, 0.1), "knows speakers"),
        (words, np.zeros(RATE), "silent"),
        (words, hiss(0.01, 0.1), "too short"),
        (words, np.full(RATE, np.nan), "between -1 and 1"),
        (words, hiss(1, 3000), "divide by 32768"),
    ):
        assert cause in in_node(file, "answer", [samples], RATE, tmp_path)[0]["error"]


@pytest.fixture
def site():
    handler = functools.partial(SimpleHTTPRequestHandler, directory=JS)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_the_example_page_hears_the_microphone(site, recogniser, tmp_path, voices):
    package.export(recogniser, file := tmp_path / "a.onnx")
    soundfile.write(wav := tmp_path / "said.wav", stream := spoken_stream(voices, "38"), RATE)
    assert [x.word for x in package.load(file).listen(stream, RATE)] == ["3", "8"]
    with page_hearing(wav) as page:
        page.goto(f"{site}/example/")
        page.set_input_files("input", REPOSITORY / "README.md")
        page.get_by_text("damaged").wait_for()
        page.set_input_files("input", file)
        page.evaluate("""() => {
            const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
            window.opened = 0;
            navigator.mediaDevices.getUserMedia = (asked) => (window.opened++, open(asked));
        }""")
        page.get_by_role("button", name="Listen").dblclick()
        for word in "38":
            page.get_by_role("cell", name=word, exact=True).first.wait_for()
        page.get_by_role("button", name="Stop").click()
        assert page.evaluate("window.opened") == 1
        script = """async (samples) => {
            const { load } = await import("../sorilab.js");
            const model = await load(await document.querySelector("input").files[0].arrayBuffer());
            return model.answer(Float32Array.from(samples), 16000);
        }"""
        word = spoken_stream(voices, "5")
        assert_alike(page.evaluate(script, word.tolist()), package.load(file).answer(word, RATE))
