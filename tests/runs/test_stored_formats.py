"""Runs stored by earlier releases must open, and answer as they did. Never regenerate a folder."""

import hashlib
import json
import shutil
from collections import Counter
from dataclasses import asdict

import numpy as np
import onnxruntime
import pytest
import soundfile
from fastapi.testclient import TestClient
from making import REPOSITORY, nearly, record

import sorilab as package
from sorilab.apps.selection.record import Record
from sorilab.apps.selection.retraining import AutoFolder
from sorilab.apps.serving.app import make_app
from sorilab.corpora import read_synthetic

FIXTURES = REPOSITORY / "tests/fixtures"
RUNS = sorted(path.parent for path in FIXTURES.glob("*/*/run.json"))


def test_every_family_has_a_stored_run():
    assert {run.name for run in RUNS} >= {
        "coil",
        "gmm_ubm",
        "hmm",
        "vq_hmm",
        "hcnn",
        "rwcnn",
        "tcresnet",
    }


@pytest.mark.parametrize("stored", RUNS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_stored_run_opens_and_answers_as_it_did(stored, tmp_path, sorilab):
    folder = shutil.copytree(stored, tmp_path / "run")
    expected = json.loads((stored.parent / "answers.json").read_text())[stored.name]
    clips, run = sorted(stored.parent.glob("*.flac")), package.load(folder)
    assert package.compare(folder)["value"].tolist() == pytest.approx(expected["table"])
    if "words" in expected:
        assert [run.recognize(path) for path in clips] == expected["words"]
    else:
        scores = [
            [run.verify(x, path, threshold=0).score for path in clips] for x in run.speakers()
        ]
        assert run.speakers() == expected["speakers"]
        np.testing.assert_allclose(scores, expected["scores"], rtol=1e-2, atol=1e-2)
        run.enroll("another", clips)
        assert run.verify("another", clips).llr > 0
    assert sorilab("evaluate", f"run={folder}", f"out={tmp_path}/again").code == 0


@pytest.fixture(scope="module")
def same_samples():
    """Whether synthetic speech is as it was to the last bit. Other releases of NumPy and SciPy
    round a few samples in a million the other way."""
    utterances = read_synthetic(6, 4).utterances
    for each in utterances[-40::15]:
        then = soundfile.read(FIXTURES / f"format_1/synthetic_{each.text}.flac")[0]
        np.testing.assert_allclose(each.read().samples[0], then, atol=2**-15, rtol=0)
    samples = np.concatenate([each.read().samples[0] for each in utterances])
    return hashlib.sha256(samples.tobytes()).hexdigest().startswith("8ae0f68a0bac")


@pytest.mark.parametrize("stored", RUNS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_its_command_finds_a_stored_run_unless_its_provenance_is_unknown(
    stored, tmp_path, sorilab, same_samples
):
    folder, made = shutil.copytree(stored, tmp_path / "run"), record(stored)
    asked = [x.replace("nearest_rivals", "asnorm_share") for x in made["overrides"]]
    outcome = sorilab("train", *asked, f"out={folder}")
    if "provenance" not in made:
        assert outcome.refused("holds a finished run") and "already" not in outcome.err
    elif "data.class_clips" in " ".join(asked) and made["format_version"] < 3:
        # Its test was cut by what its few training clips had.
        assert outcome.refused("other settings (data.subset_seed")
    elif "model.encoder_input" in made["settings"] and made["format_version"] < 3:
        # It heard no made-up words.
        assert outcome.refused("other settings (model.other_words)")
    elif same_samples:
        assert "already finished" in outcome.err
    else:
        assert outcome.refused("the corpus changed")


@pytest.fixture
def outputs(tmp_path):
    """An exported file and an `auto` folder, as the second release wrote them."""
    folder = shutil.copytree(FIXTURES / "format_1_outputs", tmp_path / "outputs")
    return folder, json.loads((folder / "answers.json").read_text())


def test_a_stored_auto_folder_opens_whole(outputs, sorilab):
    folder, expected = outputs
    stored = json.loads((folder / "auto/auto.json").read_text())
    opened = Record.opened(folder / "auto", stored["job"])
    assert opened.winner == stored["winner"] and opened.audit.words == ["0", "1", "2"]
    table = package.compare(*(folder / "auto/candidates" / x for x in opened.finished.values()))
    assert table["value"].tolist() == pytest.approx(expected["table"])
    assert package.load(folder / "auto/best").recognize(folder / "synthetic_2.wav") == "2"


def test_a_program_for_a_stored_export_works_with_it_and_with_todays(outputs):
    folder, expected = outputs
    package.export(folder / "auto/best", folder / "today.onnx")
    then, now = (onnxruntime.InferenceSession(folder / x) for x in ("words.onnx", "today.onnx"))
    metadata = [each.get_modelmeta().custom_metadata_map for each in (then, now)]
    assert [each.pop("format_version") for each in metadata] == ["1", "2"]
    assert metadata[0].items() <= metadata[1].items()
    samples = soundfile.read(folder / "synthetic_2.wav", dtype="float32")[0][None]
    for session in (then, now):
        (scores,) = session.run(None, {"samples": samples})
        np.testing.assert_allclose(scores, expected["scores"], rtol=1e-3)


@pytest.fixture
def used(tmp_path):
    folder = shutil.copytree(FIXTURES / "format_1_used", tmp_path / "used")
    return folder, json.loads((folder / "answers.json").read_text())


def test_stored_files_keep_the_enrolments_and_removals_beside_them(used):
    (folder, expected), clips = used, sorted(FIXTURES.glob("format_1/*.flac"))
    words, speakers, spotter = (
        package.load(folder / f"{name}.onnx") for name in ("words", "speakers", "spotter")
    )
    assert words.words() == expected["words"] and speakers.speakers() == expected["speakers"]
    assert [*map(words.recognize, clips)] == expected["recognised"]
    scores = [speakers.verify(name, clips[1], threshold=0).score for name in speakers.speakers()]
    assert scores == pytest.approx(expected["scores"], abs=1e-2)
    with pytest.raises(package.UserError, match=r"'later' are refused.*Export its run again"):
        speakers.verify("later", clips[1])
    finds = [*map(asdict, spotter.listen(clips[1], threshold=-1e5))]
    assert finds == [nearly(find | {"probability": None}, abs=1e-2) for find in expected["finds"]]


def test_a_stored_file_of_format_3_scores_as_it_did():
    model = package.load(FIXTURES / "format_3_exports/speakers.onnx")
    expected = json.loads((FIXTURES / "format_3_exports/answers.json").read_text())
    clip = FIXTURES / "format_1/synthetic_3.flac"
    scores = {name: model.verify(name, clip, threshold=0).score for name in model.speakers()}
    assert scores == pytest.approx(expected, abs=1e-2)


def test_an_old_run_of_few_speakers_promises_only_the_rate_that_its_trials_show():
    run, clip = package.load(FIXTURES / "format_1/coil"), FIXTURES / "format_1/synthetic_3.flac"
    with pytest.raises(package.UserError, match=r"below 6\.7 %"):
        run.verify(name := run.speakers()[0], clip)
    assert run.verify(name, clip, false_accept=6.7).threshold == run.threshold(6.7)


def test_a_stored_ready_verifier_keeps_its_voiceprints():
    run = package.load(FIXTURES / "format_1_voiceprints/runs/door")
    clips = sorted(FIXTURES.glob("format_1/*.flac"))
    assert run.speakers() == ["새 사람"] and run.verify("새 사람", clips)
    assert not run.verify("새 사람", read_synthetic(6, 4).utterances[:5])


def test_a_stored_served_folder_can_undo_all_its_decisions(used):
    folder, expected = used
    headers = {"authorization": "Bearer the-token", "host": "127.0.0.1:8765"}
    with TestClient(make_app(folder / "served", "the-token"), headers=headers) as client:
        assert client.get("/api/corpus").json()["words"] == expected["decided"]
        undone = [client.post("/api/undo").json()["action"] for _ in range(3)]
        assert undone == ["set aside", "relabel", "keep"]
        assert client.get("/api/corpus").json()["words"] == expected["undecided"]


def test_a_served_folder_of_format_2_keeps_its_training_and_its_decisions(tmp_path):
    folder = shutil.copytree(FIXTURES / "format_2_served", tmp_path / "served")
    earlier = AutoFolder.of(folder / "runs/recognition-1", "recognition")
    assert Counter(earlier.splits().values())["test"] == len(earlier.trials()) == 2
    assert "The test has 2 clips of 1 speaker." in earlier.record.conclusion
    headers = {"authorization": "Bearer the-token", "host": "127.0.0.1:8765"}
    with TestClient(make_app(folder, "the-token"), headers=headers) as client:
        assert client.get("/api/corpus").json()["words"] == {"0": 5, "하나": 4}
        for view in ("corpus", "try"):
            assert client.post("/api/undo", json={"made_in": view}).is_success
        assert client.get("/api/corpus").json()["words"] == {"0": 4, "1": 4}
