"""Looking through a served corpus and changing it, and what its audits and trainings are given."""

import csv
import io
import json
import shutil
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from making import REPOSITORY, hiss, spoken_stream
from server import ended

from sorilab.apps.serving.snapshots import _for_task
from sorilab.corpora import read_manifest
from sorilab.runtime.errors import UserError


def labels(folder):
    corpus = read_manifest(str(folder / "manifest.csv"))
    assert not corpus.problems
    return [(x.text, x.speaker) for x in corpus.utterances]


def copy_words(voices, folder, names, speaker="s01", takes="123", stem="take"):
    """`names` has a folder for each of the first digits."""
    for digit, name in enumerate(names):
        (folder / name).mkdir(exist_ok=True)
        for take in takes:
            shutil.copy(
                voices / speaker / f"{digit}_{take}.wav", folder / name / f"{stem}{take}.wav"
            )


@pytest.fixture
def add(client, voices):
    def added(name, **given):
        files = {"audio": ("a.wav", (voices / f"{name}.wav").read_bytes())}
        return client.post(
            "/api/takes", files=files, data={"session": "1", "cut": False} | given
        ).json()

    return added


@pytest.fixture
def client(client_of, tmp_path):
    return client_of(tmp_path)


@pytest.fixture
def started(monkeypatch):
    """The commands, which are not run."""
    commands = []
    state = {"kind": "", "command": "", "status": "finished", "seconds": 0, "allowed_seconds": 0}

    def start(self, *arguments, notes=(), **_):
        commands.append(arguments)
        return state | {"notes": notes, "results": [], "progress": []}

    monkeypatch.setattr("sorilab.apps.serving.jobs.Jobs.start", start)
    return commands


def test_names_are_listed_renamed_merged_and_set_aside_with_undo(client, add, tmp_path):
    for digit, (text, speaker) in enumerate([("yes", "Jack"), ("yse", "jack"), ("no", "jack")]):
        add(f"s01/{digit}_1", text=text, speaker=speaker, session=str(digit // 2))
    before, corpus = (tmp_path / "manifest.csv").read_text(), client.get("/api/corpus").json()
    assert corpus["speakers"] == {"Jack": 1, "jack": 2} and len(corpus["sittings"]) == 3
    client.post("/api/corpus/rename", json={"field": "text", "name": "yse", "to": "yes"})
    client.post("/api/corpus/rename", json={"field": "speaker", "name": "jack", "to": "Jack"})
    client.post("/api/corpus/set-aside", json={"speaker": "Jack", "session": "0"})
    assert labels(tmp_path) == [("no", "Jack")]
    assert client.post("/api/corpus/set-aside", json={}).status_code == 404
    aside = client.get("/api/clips", params={"set_aside": True, "first": 1}).json()
    assert aside["total"] == 2 and [x["text"] for x in aside["clips"]] == ["yes"]
    assert client.post("/api/undo").status_code == 409
    undone = [client.post("/api/undo", json={"made_in": "corpus"}).json()["said"] for _ in range(3)]
    assert undone[::2] == ["setting aside 2 clips", "renaming “yse” to “yes”"]
    assert (tmp_path / "manifest.csv").read_text() == before


def test_review_undoes_only_its_own(client, add, tmp_path):
    first, second = (add(f"s01/{x}_1", text=x, speaker="ann")["clip"] for x in "01")
    client.post(f"/api/clips/{first}/decision", json={"action": "relabel", "text": "zero"})
    client.post(f"/api/clips/{second}/decision", json={"action": "set aside", "made_in": "record"})
    assert client.post("/api/undo").json()["action"] == "relabel"
    assert client.post("/api/undo").status_code == 409 and labels(tmp_path) == [("0", "ann")]


def test_a_correction_keeps_its_word_is_saved_once_and_is_undone(client, add, tmp_path):
    nameless = add("s01/0_1", speaker="Jack", correction=True)
    add("s01/1_1", speaker="Jack", text="one", correction=True)
    again = add("s01/1_1", speaker="Ann", text="two")
    assert not again["clip"] and "already (one, Jack)" in again["faults"][0]
    assert labels(tmp_path) == [("", "Jack"), ("one", "Jack")]
    assert len([*tmp_path.glob("takes/*")]) == 2
    undos = [client.post("/api/undo", json={"decision": nameless["decision"]}) for _ in range(2)]
    assert [x.status_code for x in undos] == [200, 409] and labels(tmp_path) == [("one", "Jack")]
    assert client.get("/api/corpus/new-files").json() == []


@pytest.mark.parametrize(
    ("dialect", "encoding"),
    [
        ({"delimiter": ";"}, "utf-8-sig"),
        ({"quoting": csv.QUOTE_ALL}, "utf-8"),
        ({"delimiter": "\t"}, "utf-16"),
    ],
)
def test_the_manifest_is_read_as_a_spreadsheet_saves_it(dialect, encoding, client_of, tmp_path):
    folder = shutil.copytree(
        REPOSITORY / "tests/fixtures/format_1_used/served", tmp_path / "served"
    )
    rows = [*csv.reader((path := folder / "manifest.csv").read_text().splitlines())]
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))
    assert client_of(folder).post("/api/undo").is_success
    assert labels(folder) == [("0", "ann"), ("3", "ann"), ("칠", "ann")]
    assert not (folder / "sorilab-manifest.csv").exists()


@pytest.mark.parametrize("stem", ["", "take"])
def test_folders_of_words_keep_their_words_when_speakers_come(
    stem, client_of, tmp_path, voices, as_file, sorilab
):
    copy_words(voices, tmp_path, ["lamp", "fan", "heater"], stem=stem)
    client, before = client_of(tmp_path), (tmp_path / "manifest.csv").read_text()
    deciding = f"/api/clips/{client.get('/api/clips').json()['clips'][0]['clip']}/decision"
    client.post(deciding, json={"action": "relabel", "speaker": "ann"})
    assert labels(tmp_path)[:2] == [("fan", "ann"), ("fan", "")]
    client.post("/api/undo")
    assert (tmp_path / "manifest.csv").read_text() == before
    take = {"session": "1", "speaker": "bob", "text": "lamp"}
    client.post("/api/takes", files=as_file(spoken_stream(voices, "0", "s02")), data=take)
    assert labels(tmp_path)[-2:] == [("lamp", ""), ("lamp", "bob")]
    outcome = sorilab(
        "train",
        "model=hmm",
        "data=as_is",
        "corpus=manifest",
        f"corpus.root={tmp_path}",
        f"out={tmp_path}/run",
    )
    assert outcome.code == 0 and "9 clip(s) name no speaker" in outcome.err
    assert (tmp_path / "run/split.csv").read_text().count("\n") == 11


def test_folders_of_speakers_keep_their_speakers_when_words_come(client_of, tmp_path, voices):
    copy_words(voices, tmp_path, ["ann", "bob", "carl"])
    client = client_of(tmp_path)
    clip = client.get("/api/clips").json()["clips"][0]["clip"]
    client.post(f"/api/clips/{clip}/decision", json={"action": "relabel", "text": "zero"})
    assert labels(tmp_path)[:2] == [("zero", "ann"), ("", "ann")]


def test_files_that_are_copied_in_later_are_offered(client_of, tmp_path, voices):
    copy_words(voices, tmp_path, ["lamp", "fan", "heater"])
    client = client_of(tmp_path)
    assert client.post("/api/corpus/labels-are/text").is_success
    copy_words(voices, tmp_path, ["lamp", "fan", "door"], "s02", takes="4")
    offered = client.get("/api/corpus/new-files").json()
    assert [(x["folder"], x["files"], x["read"]) for x in offered] == [
        (name, 1, {"text": name}) for name in ("door", "fan", "lamp")
    ]
    client.post("/api/corpus/new-files", json={"folder": "door", "speaker": "bob"})
    assert labels(tmp_path)[-1] == ("door", "bob")
    client.post("/api/corpus/set-aside", json={"text": "door"})
    assert len(client.get("/api/corpus/new-files").json()) == 2
    assert client.post("/api/corpus/new-files", json={"folder": ".."}).status_code == 404


def test_each_task_trains_on_the_clips_that_can_teach_it(client, add, tmp_path, as_file, started):
    def train(task):
        return client.post("/api/train", json={"task": task})

    for take in "123":
        add(f"s01/0_{take}", text="zero", speaker="ann", label="calm")
        add(f"s01/1_{take}", text="one", speaker="ann")
        rain = as_file(hiss(1, 0.1, int(take)))
        client.post("/api/takes", files=rain, data={"session": "1", "cut": False, "label": "rain"})
    add("s02/0_1", speaker="bob", correction=True)
    for task in ("verification", "identification"):
        assert "speakers, and the corpus has only ann" in train(task).json()["detail"]
    assert not started
    assert train("classification").json()["notes"] == ["4 clip(s) have no label, and are left out."]
    train("recognition"), train("recognition")
    add("s01/1_4", text="one", speaker="ann")
    train("recognition")
    names = ["classification-1", "recognition-1", "recognition-1", "recognition-2"]
    assert [command[1] for command in started] == [f"snapshots/{name}.csv" for name in names]
    corpus = read_manifest(str(tmp_path / started[0][1]))
    assert sorted(x.attributes["label"] for x in corpus.utterances) == 3 * ["calm"] + 3 * ["rain"]
    assert [(x["title"], x["status"]) for x in client.get("/api/trainings").json()] == [
        ("Words 2", "stopped"),
        ("Labels 1", "stopped"),
    ]
    assert client.post("/api/trainings/recognition-1/go-on", json={}).status_code == 409


def test_a_bad_name_is_refused_in_plain_words(client, add):
    assert add("s01/0_1", text="zero", speaker=" ")["detail"] == "The speaker is empty; type one."
    assert (
        add("s01/0_1", text="a" * 201)["detail"] == "The text should have at most 200 characters."
    )
    assert add("s01/0_1")["detail"].startswith("Say which word it is")


def test_a_stored_training_is_listed_and_its_report_runs_no_script(client, tmp_path, add):
    out = tmp_path / "runs/recognition-0a1b2c3d"
    shutil.copytree(REPOSITORY / "tests/fixtures/format_1_outputs/auto", out)
    shutil.copytree(REPOSITORY / "tests/fixtures/format_1/hmm", out / "best", dirs_exist_ok=True)
    shutil.copytree(out / "best", out / "candidates/late")
    (out / "candidates/late/run.json").write_text(
        json.dumps({"format_version": 1, "status": "unfinished"})
    )
    clip = add("s01/0_1", text="zero")["clip"]
    (out / "report.html").write_text(f'<audio src="{next(tmp_path.glob("takes/*")).as_uri()}">')
    (training,), runs = client.get("/api/trainings").json(), client.get("/api/runs").json()
    assert (training["title"], training["status"]) == ("Words", "finished")
    best, late = (next(x for x in runs if x["path"].endswith(end)) for end in ("best", "late"))
    assert best["id"] == training["run"] and best["megabytes"] > 0 and best["written"] > 0
    assert late["trouble"] == "It was stopped, or had no time."
    report = client.get(f"/api/trainings/{out.name}/report")
    assert f"/api/clips/{clip}/audio" in report.text
    assert report.headers["content-security-policy"].startswith("default-src 'none'; style-src")


def test_an_enrolment_joins_the_corpus_unless_it_fails(client, tmp_path, voices, as_file):
    shutil.copytree(REPOSITORY / "tests/fixtures/format_1_voiceprints/runs/door", tmp_path / "door")
    model = {"model": client.get("/api/runs").json()[0]["id"]}

    def enrol(digits, **how):
        audio = as_file(spoken_stream(voices, digits))
        return client.post("/api/enroll", params=model, files=audio, data={"name": "ann", **how})

    assert "too little" in enrol("6").text and not [*tmp_path.glob("takes/*")]
    assert "ann" in enrol("012").json()["enrolled"] and enrol("345").status_code == 409
    assert enrol("345", add=True).is_success and labels(tmp_path) == 2 * [("", "ann")]
    assert enrol("345", replace=True).is_success and labels(tmp_path) == [("", "ann")]
    assert len([*tmp_path.glob("takes/*")]) == 2


@pytest.mark.slow
def test_an_audit_says_what_it_could_not_check_and_doubts_a_new_label(client_of, tmp_path, voices):
    def audit():
        client.post("/api/audit")
        assert ended(client)["status"] == "finished"
        told = client.get("/api/findings").json()
        return told, {x["path"]: x for x in told["findings"]}

    copy_words(voices, tmp_path, ["lamp", "fan", "door", "heater"])
    client = client_of(tmp_path)
    (tmp_path / "fan/take1.wav").unlink()
    (tmp_path / "door/take1.wav").write_text("no sound")
    clip = client.get("/api/clips", params={"label": "lamp"}).json()["clips"][0]["clip"]
    client.post(f"/api/clips/{clip}/decision", json={"action": "relabel", "speaker": "ann"})
    told, found = audit()
    assert time.time() - told["ran"] < 60 and "Texts were not checked" in " ".join(told["notes"])
    assert {found[x]["finding"] for x in ("fan/take1.wav", "door/take1.wav")} == {"unreadable"}
    for path, decision in (
        ("fan/take1.wav", {"action": "set aside"}),
        ("door/take1.wav", {"action": "relabel", "text": "fan"}),
    ):
        assert client.post(f"/api/clips/{found[path]['clip']}/decision", json=decision).is_success
    assert client.get("/api/findings").json()["decided"] == 2
    told, found = audit()
    assert "fan/take1.wav" not in found and found["door/take1.wav"]["decision"] is None


@pytest.mark.slow
@pytest.mark.parametrize("hangs", [False, True])
def test_a_download_of_weights_that_fails_or_hangs(hangs, client, tmp_path, monkeypatch):
    asked, released = threading.Event(), threading.Event()

    class Hub(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.set()
            if hangs:
                released.wait()
            else:
                self.send_error(403)

        do_HEAD = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as hub:
        threading.Thread(target=hub.serve_forever, daemon=True).start()
        monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{hub.server_port}")
        monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path / ".hub"))
        try:
            client.post("/api/create", json={"words": ["yes", "no"]})
            assert asked.wait(120) and client.get("/api/corpus").is_success
            job = client.post("/api/job/stop").json() if hangs else ended(client)
        finally:
            released.set()
            hub.shutdown()
    assert job["status"] == ("stopped" if hangs else "failed")
    assert "Downloading openai/whisper-base" in (said := "\n".join(job["progress"]))
    assert ("could not be downloaded" in said) != hangs and "Traceback" not in said
    assert client.get("/api/runs").json() == []


@pytest.mark.parametrize("cell", ["no", "0", "FALSE"])
def test_a_row_that_says_no_to_always_training_is_an_ordinary_one(cell):
    rows = [
        {"path": f"{word}{take}.wav", "text": word, "always_train": cell}
        for word in "ab"
        for take in range(10)
    ]
    assert _for_task(rows, "recognition") == rows
    with pytest.raises(UserError):
        _for_task([row | {"always_train": "yes"} for row in rows], "recognition")
