"""The second command on a run answers from an exported copy, and never from a stale one."""

import json
import shutil

import pytest
from making import REPOSITORY, nearly

import sorilab as package
from sorilab.commands.opening import CurrentModel, copy_path

FIXTURES = REPOSITORY / "tests/fixtures"


@pytest.fixture
def opened_runs(monkeypatch):
    """Each run that a command has had to open."""
    monkeypatch.delenv("SORILAB_COPIES")
    opened = []

    def load(path, **options):
        opened.append(path)
        return package.load(path, **options)

    monkeypatch.setattr("sorilab.commands.opening.load", load)
    return opened


def test_the_copy_answers_as_the_run_and_follows_its_changes(
    opened_runs, sorilab, tmp_path, voices
):
    run = shutil.copytree(FIXTURES / "format_1_calibrated/calibrated", tmp_path / "run")
    model, clip = package.load(run), voices / "s07/1_2.wav"
    for change in (
        lambda: model.enroll("new", sorted(voices.glob("s07/*_1.wav"))),
        lambda: model.enroll("new", sorted(voices.glob("s06/*_1.wav")), replace=True),
        model.undo_calibration,
    ):
        change()
        opened_runs.clear()
        first, second = (sorilab("verify", run, "new", clip, "--json") for _ in range(2))
        assert len(opened_runs) == 1 and first.code == second.code
        assert json.loads(second.out) == nearly(json.loads(first.out), abs=1e-3)
        assert json.loads(second.out)["score"] == pytest.approx(
            model.verify("new", clip).score, abs=1e-3
        )
        assert len([*run.glob("*.onnx")]) == 1

    waiting = CurrentModel(str(run), False, package.load(copy_path(run)))
    model.remove("new")
    assert "new" not in waiting.speakers() and not [*run.glob("*.onnx")]


def test_the_run_serves_where_its_copy_cannot(opened_runs, sorilab, recogniser, voices):
    asked = "recognize", recogniser, voices / "s01/3_1.wav"
    first = sorilab(*asked)
    assert sorilab(*asked, "--words=2", "--reject").code != 2 and len(opened_runs) == 2
    copy_path(recogniser).write_bytes(b"damaged")
    assert sorilab(*asked).out == sorilab(*asked).out == first.out and len(opened_runs) == 3


def test_a_run_that_cannot_be_exported_is_tried_once(opened_runs, sorilab, tmp_path):
    run = shutil.copytree(FIXTURES / "format_1/hmm", tmp_path / "run")
    asked = "recognize", run, FIXTURES / "format_1/synthetic_3.flac"
    first, second = sorilab(*asked), sorilab(*asked)
    assert first[:2] == second[:2] and "cannot have one" in first.err and "copy" not in second.err
