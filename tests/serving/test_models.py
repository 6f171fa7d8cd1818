"""The routes that serve programs, held to the command line."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import numpy as np
import pytest
from making import RATE, REPOSITORY, spoken_stream

import sorilab as package

EXPORTS = REPOSITORY / "tests/fixtures/format_2_exports"


def sent(path):
    return {"audio": (path.name, path.read_bytes())}


def test_recognising_gives_the_command_lines_answers_to_many_at_once(
    client_of, recogniser, voices, sorilab
):
    client, clips = client_of(recogniser), sorted(voices.glob("s01/*_1.wav"))
    lines = sorilab("recognize", recogniser, *clips, "--reject", "--json").out.splitlines()
    with ThreadPoolExecutor(8) as pool:
        found = pool.map(
            lambda x: client.post("/api/recognize", files=sent(x), data={"reject": True}).json(),
            clips,
        )
    for own, line in zip(found, map(json.loads, lines), strict=True):
        assert (own["answer"], own["confidence"]) == (
            line["words"],
            pytest.approx(line["confidence"]),
        )
    assert own["command"] == "sorilab recognize . 9_1.wav --reject"
    assert client.get("/api/model").json()["names"] == list("0123456789")


def test_speakers_enrol_verify_and_are_identified(client_of, tmp_path, voices):
    run = shutil.copytree(EXPORTS.parent / "format_1_voiceprints/runs/door", tmp_path / "run")
    package.export(run, file := tmp_path / "speakers.onnx")
    client, clip = client_of(file), voices / "s06/1_2.wav"
    files = [("audio", sent(x)["audio"]) for x in voices.glob("s06/*_1.wav")]
    told = client.post("/api/enroll", files=files, data={"name": "../민수"}).json()
    assert "../민수" in told["names"] and "s of speech" in told["notes"][-1]
    verdict = client.post("/api/verify", files=sent(clip), data={"name": "../민수"}).json()
    assert asdict((opened := package.load(file)).verify("../민수", clip)).items() <= verdict.items()
    assert client.post("/api/identify", files=sent(clip)).json()["answer"] == opened.identify(clip)
    assert opened.files_of("../민수") == []
    assert client.get("/api/export").content == file.read_bytes()
    refused = client.post("/api/recognize", files=sent(clip))
    assert refused.status_code == 400 and "knows speakers" in refused.text


@pytest.mark.parametrize("content", [b"", b"not audio", "silent", "truncated"])
def test_bad_audio_gets_the_command_lines_message(
    content, client_of, workplace, tmp_path, voices, sorilab, as_file
):
    made = {
        "silent": as_file(np.zeros(RATE))["audio"][1],
        "truncated": (voices / "s01/1_1.wav").read_bytes()[:3000],
    }
    (path := tmp_path / "bad.wav").write_bytes(made.get(content, content))
    reply = client_of(EXPORTS / "words.onnx").post("/api/recognize", files=sent(path))
    said = sorilab("recognize", EXPORTS / "words.onnx", "bad.wav").err
    assert reply.status_code == 400 and reply.json()["detail"].startswith("bad.wav: ")
    assert reply.json()["detail"] in said


@pytest.mark.parametrize("kind", ["int16", "float32"])
def test_a_stream_gets_listens_finds_however_it_is_cut(kind, client_of, recogniser, voices):
    stream = spoken_stream(voices, "382")
    stream = (stream * 32767).astype(kind) if kind == "int16" else stream
    expected = [*map(asdict, package.load(recogniser).listen(stream, RATE))]
    with client_of(recogniser).websocket_connect(
        f"/api/listen?rate={RATE}&samples={kind}"
    ) as socket:
        for start in range(0, stream.nbytes, 7777):
            socket.send_bytes(stream.tobytes()[start : start + 7777])
        socket.send_text("end")
        assert [socket.receive_json() for _ in "382"] == expected
        assert socket.receive()["type"] == "websocket.close"


def test_a_stream_is_flushed_by_that_text_and_goes_on(client_of, recogniser, voices):
    with client_of(recogniser).websocket_connect(
        f"/api/listen?rate={RATE}&samples=float32"
    ) as socket:
        for word in "38":
            socket.send_bytes(spoken_stream(voices, word)[: -RATE // 2].tobytes())
            socket.send_text("flush")
            assert socket.receive_json()["word"] == word


def test_a_bad_stream_is_told_why(client_of):
    client = client_of(EXPORTS / "words.onnx")
    with client.websocket_connect("/api/listen") as socket:
        assert "needs the sample rate" in socket.receive_json()["error"]
    with client.websocket_connect("/api/listen?rate=5") as socket:
        assert "outside the limit" in socket.receive_json()["error"]
    with client.websocket_connect("/api/listen?rate=16000&samples=float32") as socket:
        socket.send_bytes(np.full(9, np.nan, "f").tobytes())
        assert "NaN" in socket.receive_json()["error"]
