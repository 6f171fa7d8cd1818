"""What the server refuses, and that nothing is half done."""

import errno
import mimetypes
import shutil
from pathlib import Path
from unittest.mock import Mock

import pytest
from making import REPOSITORY, hiss, spoken_stream

FIXTURES = REPOSITORY / "tests/fixtures"
LABELS = {"speaker": "ann", "session": "monday", "text": "3"}


@pytest.fixture
def files(tmp_path):
    return shutil.copytree(FIXTURES / "format_1_used", tmp_path / "files")


def test_a_known_name_needs_replace(client_of, files, as_file, voices):
    client, take = client_of(files / "speakers.onnx"), as_file(spoken_stream(voices, "30"))
    replies = [
        client.post("/api/enroll", files=take, data={"name": "ann", **more})
        for more in ({}, {}, {"replace": "true"})
    ]
    assert [each.status_code for each in replies] == [200, 409, 200]
    assert replies[2].json()["command"].endswith("--replace")
    noise = client.post("/api/identify", files=as_file(hiss(1, 0.1))).json()
    assert (noise["answer"], noise["reason"]) == ("", "No voice was heard.")


def test_a_file_that_is_exported_again_is_served_anew(client_of, files):
    client = client_of(shutil.copy(files / "spotter.onnx", files / "a.onnx"))
    Path(files / "speakers.onnx").replace(files / "a.onnx")
    assert client.get("/api/model").json()["kind"] == "speakers"


def test_scripts_are_javascript_whatever_the_system_says(client_of, tmp_path):
    mimetypes.add_type("text/plain", ".js")
    client = client_of(tmp_path)
    script = client.get("/").text.partition('src="')[2].partition('"')[0]
    assert client.get(script).headers["content-type"].startswith("text/javascript")


def test_a_full_disk_is_explained(client_of, tmp_path, as_file, voices, monkeypatch):
    client, take = client_of(tmp_path), as_file(spoken_stream(voices, "3"))

    monkeypatch.setattr("os.fsync", Mock(side_effect=OSError(errno.ENOSPC, "No space left")))
    reply = client.post("/api/takes", files=take, data=LABELS)
    assert reply.status_code == 507 and "disk is full" in reply.json()["detail"]


def test_nothing_is_saved_while_the_manifest_is_locked(
    client_of, tmp_path, as_file, voices, monkeypatch
):
    client, take = client_of(tmp_path), as_file(spoken_stream(voices, "3"))
    clip, replace = client.post("/api/takes", files=take, data=LABELS).json()["clip"], Path.replace

    def as_beside_excel(path, target):
        if target.name == "manifest.csv":
            raise PermissionError(errno.EACCES, "Access is denied", str(path))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", as_beside_excel)
    for reply in (
        client.post("/api/takes", files=take, data=LABELS),
        client.post(f"/api/clips/{clip}/decision", json={"action": "set aside"}),
    ):
        assert reply.status_code == 409 and "Excel" in reply.json()["detail"]
    assert len([*tmp_path.glob("takes/*")]) == 1
    assert "nothing to undo" in client.post("/api/undo").text
