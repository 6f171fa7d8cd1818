"""Runs stored by earlier releases must open, and answer as they did. Never regenerate a folder."""

import json
import shutil

import numpy as np
import pytest
from making import REPOSITORY, record

import sorilab as package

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
        scores = [[run.verify(name, path).score for path in clips] for name in run.speakers()]
        assert run.speakers() == expected["speakers"]
        np.testing.assert_allclose(scores, expected["scores"], rtol=1e-2, atol=1e-2)
        run.enroll("another", clips)
    assert sorilab("evaluate", f"run={folder}", f"out={tmp_path}/again").code == 0


@pytest.mark.parametrize("stored", RUNS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_the_command_that_made_a_stored_run_still_finds_it(stored, tmp_path, sorilab):
    folder, made = shutil.copytree(stored, tmp_path / "run"), record(stored)
    outcome = sorilab("train", *made["overrides"], f"out={folder}")
    # These were made with defaults that have since improved.
    if (stored.parent.name == "format_1" and stored.name != "coil") or stored.name == "fusion":
        assert outcome.refused("other settings")
    else:
        assert "already finished" in outcome.err
