"""Each rule of docs/serve.md, on servers that the tests start."""

import shutil
import subprocess
import sys
import threading
from pathlib import Path

import httpx
import pytest
from making import REPOSITORY, spoken_stream
from server import serving
from starlette.websockets import WebSocketDisconnect

from sorilab.apps.serving.access import MOST_BYTES
from sorilab.cli import main
from sorilab.corpora import read_manifest

FIXTURES = REPOSITORY / "tests/fixtures"
TAKE = {"speaker": "ann", "session": "monday", "text": "three"}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"authorization": ""}, 401),
        ({"authorization": "Bearer the-toke"}, 401),
        ({"authorization": "Bearer thé-token".encode()}, 401),
        ({"host": "other.example:8765"}, 403),
        ({"host": "127.0.0.1.example"}, 403),
        ({"host": "["}, 403),
        ({"origin": "http://other.example"}, 403),
        ({"origin": "http://127.0.0.1:9000"}, 403),
        ({"origin": "null"}, 403),
    ],
)
def test_only_its_own_page_with_the_token_gets_in(client_of, tmp_path, headers, status):
    client = client_of(tmp_path)
    for path in ("/", "/api/corpus", "/openapi.json"):
        assert client.get(path, headers={"origin": "http://127.0.0.1:8765"}).status_code == 200
        assert client.get(path, headers=headers).status_code == status
    with (
        pytest.raises(WebSocketDisconnect),
        client.websocket_connect("/api/listen", headers=dict(headers)),
    ):
        pytest.fail("it was accepted")


def test_the_page_loads_only_its_own_files_and_cannot_be_framed(client_of, tmp_path):
    client, bare = client_of(tmp_path), {"authorization": ""}
    policy = client.get("/?token=the-token", headers=bare).headers["content-security-policy"]
    assert "default-src 'self'" in policy and "frame-ancestors 'none'" in policy
    assert client.get("/page/main.js", headers=bare).status_code == 200
    for path in ("/page/%2e%2e/app.py", "/page/%2e%2e/api/corpus"):
        assert client.get(path, headers=bare).status_code == 404


def test_it_binds_to_loopback_unless_told_and_then_warns(tmp_path, monkeypatch, capsys):
    bound = []
    monkeypatch.setattr(
        "uvicorn.Server.run", lambda _, sockets: bound.append(sockets[0].getsockname()[0])
    )
    assert main(["serve", str(tmp_path / "a"), "--port=0"]) == 0
    assert bound == ["127.0.0.1"] and "warning" not in capsys.readouterr().err
    # Another loopback address stands in, so that nothing is opened to the network.
    monkeypatch.setattr("sorilab.commands.serve.is_loopback", lambda _: False)
    assert main(["serve", str(tmp_path / "b"), "--port=0", "--host=127.0.0.2"]) == 0
    assert bound[1] == "127.0.0.2" and "Other computers can reach" in capsys.readouterr().err


def test_names_never_become_paths_and_no_setting_can_be_given(client_of, tmp_path, voices, as_file):
    client = client_of(tmp_path / "work")
    for digit, name in zip(
        "3456", ("../../x", "/tmp/x.py", "..\\x", "${oc.env:HOME}"), strict=True
    ):
        content = as_file(spoken_stream(voices, digit))["audio"][1]
        labels = dict.fromkeys(TAKE, name) | {"cut": False}
        assert client.post("/api/takes", files={"audio": (name, content)}, data=labels).is_success
        assert client.get("/api/model", params={"model": name}).status_code == 404
    written = {
        x.relative_to(tmp_path).parent.as_posix() for x in tmp_path.rglob("*") if x.is_file()
    }
    assert written == {"work", "work/takes"} and len([*tmp_path.glob("work/takes/*.wav")]) == 4
    assert (
        client.post("/api/takes", files={"audio": content}, data=TAKE | {"text": "a\0"}).status_code
        == 422
    )
    for asked in (
        {"task": "recognition", "model._target_": "os.getcwd"},
        {"task": "recognition +a=b"},
    ):
        assert client.post("/api/train", json=asked).status_code == 422
    assert client.get("/api/job").json() is None


def test_no_link_leads_out_of_the_folder(client_of, tmp_path, voices, as_file):
    (outside := tmp_path / "outside").mkdir()
    client, word = client_of(work := tmp_path / "work"), as_file(spoken_stream(voices, "3"))
    clip = client.post("/api/takes", files=word, data=TAKE).json()["clip"]
    client.post("/api/takes", files=word, data=TAKE | {"text": "tree"})
    for name, path in (("snapshots", "audit"), ("runs", "train"), ("runs", "create")):
        shutil.rmtree(work / name, ignore_errors=True)
        (work / name).symlink_to(outside)
        asked = {"task": "recognition"} if path == "train" else {}
        assert client.post(f"/api/{path}", json=asked).status_code == 403
        (work / name).unlink()
    run = shutil.copytree(FIXTURES / "format_1/gmm_ubm", work / "run")
    ((key,),) = [[x["id"] for x in client.get("/api/runs").json()]]
    (work / "exports").symlink_to(outside)
    assert client.post("/api/export", params={"model": key}).status_code == 403
    shutil.rmtree(run / "enrolments", ignore_errors=True)
    (run / "enrolments").symlink_to(outside)
    assert (
        client.post(
            "/api/enroll", params={"model": key}, files=word, data={"name": "a"}
        ).status_code
        == 403
    )
    assert "leads outside" in client.get("/api/runs").json()[0]["trouble"]
    assert not [*outside.iterdir()]

    (work / "takes").rename(outside / "takes")
    (work / "takes").symlink_to(outside / "takes")
    for reply in (
        client.get(f"/api/clips/{clip}/audio"),
        client.get(f"/api/clips/{clip}/spectrogram"),
        client.post("/api/takes", files=word, data=TAKE),
        client.post("/api/audit"),
    ):
        assert reply.status_code == 403
    assert len([*outside.rglob("*.*")]) == 2 and client.get("/api/job").json() is None


def test_a_runs_corpus_outside_the_folder_is_not_played(client_of, tmp_path, voices):
    asked = [
        "model=hmm",
        "model.mixtures=1",
        "data=digits1",
        "corpus=folder",
        f"corpus.root={voices}",
    ]
    assert main(["train", *asked, f"out={tmp_path}/run"]) == 0
    client = client_of(tmp_path)
    key = client.get("/api/runs").json()[0]["id"]
    clip = client.get(f"/api/runs/{key}/confusions").json()["cells"][0]["clips"][0]
    assert (voices / clip).exists()
    assert client.get(f"/api/runs/{key}/audio", params={"clip": clip}).status_code == 404


def test_uploads_have_limits(client_of, voices):
    client, large = client_of(FIXTURES / "format_2_exports/speakers.onnx"), bytes(MOST_BYTES + 1)
    assert client.post("/api/identify", files={"audio": large}).status_code == 413
    head = b'--a\r\nContent-Disposition: form-data; name="audio"; filename="a"\r\n\r\n'
    unstated = {
        "content": iter([head, large]),
        "headers": {"content-type": "multipart/form-data; boundary=a"},
    }
    assert client.post("/api/identify", **unstated).status_code == 413
    assert (
        client.post("/api/enroll", files=[("audio", b"a")] * 51, data={"name": "a"}).status_code
        == 413
    )


@pytest.mark.slow
def test_a_kill_loses_no_take_that_was_called_saved(tmp_path, voices, as_file):
    saved, word = [], as_file(spoken_stream(voices, "3"))
    for seconds in (0.3, 0.47):
        with serving(tmp_path) as (address, process), pytest.raises(httpx.TransportError):
            url = address.replace("/?", "/api/takes?")
            for number in range(10_000):
                text = f"{seconds} {number}"
                assert httpx.post(url, files=word, data=TAKE | {"text": text}, timeout=60).json()[
                    "clip"
                ]
                saved.append(text)
                if not number:
                    threading.Timer(seconds, process.kill).start()
    rows = read_manifest(str(tmp_path / "manifest.csv")).utterances
    assert {*saved} <= {x.text for x in rows if x.read().seconds > 0.3}


@pytest.mark.slow
@pytest.mark.parametrize("served", ["", "speakers.onnx"])
def test_schemathesis_finds_no_server_error(served, tmp_path):
    work = tmp_path / "work"
    if served:
        shutil.copytree(FIXTURES / "format_2_exports", work)
    else:
        shutil.copytree(FIXTURES / "format_1/vq_hmm", work / "run")
    with serving(work / served) as (address, _):
        base, token = address.split("/?token=")
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{base}/openapi.json"]
        command += [
            "-H",
            f"Authorization: Bearer {token}",
            "--checks=not_a_server_error",
            "--seed=0",
            "-n",
            "25",
        ]
        done = subprocess.run(
            [*command, "--phases=coverage,fuzzing"], cwd=tmp_path, capture_output=True, text=True
        )
    assert done.returncode == 0 and "passed" in done.stdout, done.stdout[-3000:]
