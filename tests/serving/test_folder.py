"""Recording into a folder, and reviewing it."""

import shutil

import pytest
from making import RATE, hiss, manifest, spoken_stream, voice_rows
from server import ended

from sorilab import UserError
from sorilab.apps.serving.folder import Folder
from sorilab.apps.serving.manifest import Manifest
from sorilab.apps.serving.snapshots import joined_sessions, snapshot
from sorilab.corpora import read_manifest

SITTING = {"speaker": "ann", "session": "monday"}


def listed(folder, name="manifest.csv"):
    corpus = read_manifest(str(folder / name))
    assert not corpus.problems
    return corpus.utterances


def test_a_take_is_cut_judged_and_listed(client_of, tmp_path, voices, as_file):
    client, word = (
        client_of(tmp_path / "new"),
        spoken_stream(voices, "3"),
    )

    def faults(samples, **labels):
        reply = client.post("/api/takes", files=as_file(samples), data=SITTING | labels).json()
        return bool(reply["clip"]), " ".join(reply["faults"])

    assert faults(word, text='=three,"3"') == (True, "")
    assert "clipped" in faults((30 * word).clip(-1, 1), text="007")[1]
    assert "noisy" in faults(word + hiss(len(word) / RATE, word.max() / 15), kind="other speech")[1]
    assert faults(hiss(2, 0.01), text="three") == (False, "No voice was heard.")
    assert faults(hiss(2, 0.01), kind="room noise") == (True, "")
    assert faults(word, kind="room noise") == (False, "Somebody seems to speak in it.")
    assert faults(word, kind="room noise", cut=False) == (True, "Somebody seems to speak in it.")
    rows = listed(tmp_path / "new")
    assert [x.text for x in rows] == ['=three,"3"', "007", "unknown", "noise", "noise"]
    assert [(x.speaker, x.session) for x in rows[2:4]] == [("ann", "monday"), ("", "monday")]
    assert 0.3 < rows[0].read().seconds < len(word) / RATE - 0.4
    assert client.get("/api/corpus").json()["none"] == {"noise": 2, "unknown": 1}


def test_a_dropped_file_is_kept_as_it_is_beside_a_users_own_manifest(client_of, tmp_path, voices):
    shutil.copytree(voices / "s00", tmp_path / "s00")
    rows = [(f"s00/{x}_1.wav", "", x, "test" if x == "2" else "train") for x in "012"]
    own = manifest(tmp_path / "manifest.csv", rows).read_bytes()
    client, content = client_of(tmp_path), (voices / "s01/1_1.wav").read_bytes()
    reply = client.post(
        "/api/takes",
        files={"audio": ("a.wav", content)},
        data=SITTING | {"text": "1", "cut": False},
    )
    assert reply.json()["clip"] and (tmp_path / "manifest.csv").read_bytes() == own
    *earlier, added = listed(tmp_path, "sorilab-manifest.csv")
    assert len(earlier) == 3 and added.split == "train" and added.path.read_bytes() == content
    assert added.speaker == "ann"


def test_an_edit_by_hand_is_kept_and_a_broken_one_is_not_written_over(
    client_of, tmp_path, voices, as_file
):
    client, word, path = (
        client_of(tmp_path),
        as_file(spoken_stream(voices, "3")),
        tmp_path / "manifest.csv",
    )
    client.post("/api/takes", files=word, data=SITTING | {"text": "tree"})
    path.write_text(path.read_text().replace("tree", "three"))
    client.post("/api/takes", files=word, data=SITTING | {"text": "3"})
    assert [x.text for x in listed(tmp_path)] == ["three", "3"]
    path.write_text(broken := path.read_text() + path.read_text().splitlines()[1])
    assert client.post("/api/takes", files=word, data=SITTING).status_code == 400
    assert path.read_text() == broken


def test_a_short_sitting_does_not_become_the_whole_test(client_of, tmp_path, voices, as_file):
    client = client_of(tmp_path)
    for session, digits in (("1", "0033"), ("2", "03"), ("3", "3")):
        for digit in digits:
            labels = {"speaker": "ann", "session": session, "text": digit}
            client.post("/api/takes", files=as_file(spoken_stream(voices, digit)), data=labels)
    (tmp_path / "takes/copy.csv").write_text(snapshot(Manifest(Folder(tmp_path))))
    assert "".join(x.session for x in listed(tmp_path, "takes/copy.csv")) == "1111221"
    assert "".join(x.session for x in listed(tmp_path)) == "1111223"


@pytest.mark.parametrize(
    ("sessions", "joined"),
    [
        ({"1": "aabbx", "2": "aabb", "3": "cccc"}, {"3": "1"}),
        ({"1": "a", "2": "aabb", "3": "aabb"}, {"1": "2"}),
        ({"": "aabb", "2": "a"}, {"2": ""}),
        ({"1": "aabb", "own": "a"}, {}),
    ],
)
def test_only_the_pages_poor_sessions_are_joined(sessions, joined):
    paths = {
        x: "takes/20260101-000000-abcdef.wav" if x.isdecimal() else "takes/a.wav" for x in sessions
    }
    rows = [
        {"path": paths[x], "speaker": "a", "session": x, "text": y}
        for x in sessions
        for y in sessions[x]
    ]
    assert joined_sessions(rows) == {("a", x): y for x, y in joined.items()}


def test_undo_keeps_the_order_and_any_edit_by_hand(client_of, tmp_path, voices, as_file):
    client, path = client_of(tmp_path), tmp_path / "manifest.csv"
    word = as_file(spoken_stream(voices, "3"))
    clips = [
        client.post("/api/takes", files=word, data=SITTING | {"text": x}).json()["clip"]
        for x in ("one", "two")
    ]
    before = path.read_text()
    client.post(f"/api/clips/{clips[0]}/decision", json={"action": "set aside"})
    client.post(f"/api/clips/{clips[1]}/decision", json={"action": "relabel", "text": "six"})
    path.write_text(path.read_text().replace("ann,six", "bob,six"))
    assert [client.post("/api/undo").json()["action"] for _ in clips] == ["relabel", "set aside"]
    assert path.read_text() == before.replace("ann,two", "bob,two")


def test_a_corpus_that_cannot_be_served_is_refused_at_the_start(client_of, tmp_path, voices):
    with pytest.raises(UserError, match="leads outside"):
        client_of(manifest(tmp_path / "mine.csv", voice_rows(voices)))
    with pytest.raises(UserError, match="does not exist"):
        client_of(tmp_path / "typo.csv")
    assert not [*tmp_path.glob("*manifest*"), *tmp_path.glob("typo*")]


def test_a_folder_is_served_only_once(client_of, tmp_path):
    client_of(tmp_path)
    with pytest.raises(UserError, match="served already"):
        client_of(tmp_path)


@pytest.mark.slow
def test_findings_are_decided_and_undone_without_touching_audio(client_of, tmp_path, voices):
    for path, *_ in voice_rows(voices):
        (tmp_path / path.parent.name).mkdir(exist_ok=True)
        shutil.copy(path, tmp_path / path.parent.name)
    (tmp_path / "s03/1_2.wav").rename(tmp_path / "s03/2_9.wav")
    audio, client = {x: x.read_bytes() for x in tmp_path.rglob("*.wav")}, client_of(tmp_path)
    before = sorted((tmp_path / "manifest.csv").read_text().splitlines())
    client.post("/api/audit")
    assert client.post("/api/audit").status_code == 409 and ended(client)["status"] == "finished"
    worst = client.get("/api/findings").json()["findings"][0]
    assert (worst["path"], worst["suggestion"], worst["decision"]) == ("s03/2_9.wav", "1", None)

    def text_after(path, **decision):
        assert client.post(path, json=decision).is_success
        return next((x.text for x in listed(tmp_path) if x.path.name == "2_9.wav"), None)

    deciding = f"/api/clips/{worst['clip']}/decision"
    assert text_after(deciding, action="relabel", text="1") == "1"
    assert text_after(deciding, action="set aside") is None
    assert client.get(f"/api/clips/{worst['clip']}/audio").content.startswith(b"RIFF")
    assert client.get("/api/findings").json()["findings"][0]["decision"] == "set aside"
    assert text_after(deciding, action="keep") == "1"
    assert [text_after("/api/undo") for _ in range(3)] == [None, "1", "2"]
    assert client.post("/api/undo").status_code == 409
    assert sorted((tmp_path / "manifest.csv").read_text().splitlines()) == before
    assert {x: x.read_bytes() for x in tmp_path.rglob("*.wav")} == audio

    client.post("/api/train", json={"task": "recognition"})
    assert client.post("/api/job/stop").json()["status"] == "stopped"
