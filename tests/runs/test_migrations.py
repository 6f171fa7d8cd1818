"""Old data comes in through one door, and means what it meant."""

import copy
import dataclasses
import json
import shutil

import numpy as np
import pytest
import yaml
from making import REPOSITORY, TINY, as_format_1, record, train

import sorilab as package
from sorilab.configuration.shipped import CONFIG_FOLDER, choice_target
from sorilab.results.run_folder import RunFolder
from sorilab.results.settings import flat_settings
from sorilab.runtime.migrations import migrated
from sorilab.runtime.state import from_json, to_json

FIXTURES = REPOSITORY / "tests/fixtures"


def test_a_missing_key_gets_the_value_that_the_run_used(tmp_path, sorilab):
    old = RunFolder(shutil.copytree(FIXTURES / "format_1/hmm", tmp_path / "old"))
    assert "model.variance_sharing" not in record(old.path)["settings"]
    assert old.record["settings"]["model.variance_sharing"] == "0"
    assert old.config()["model"]["variance_sharing"] == 0
    assert package.load(old.path)._scorer.system.model.variance_sharing == 0


def test_a_run_without_a_key_is_not_that_of_todays_default(tmp_path, sorilab):
    asked = "model=hmm model.epochs=2 data=digits1"
    run = train(tmp_path / "run", f"{asked} model.variance_sharing=0")
    command = "train", *TINY, *asked.split(), f"out={as_format_1(run, 'model.variance_sharing')}"
    assert sorilab(*command).refused("other settings (model.variance_sharing)")
    assert "already finished" in sorilab(*command, "model.variance_sharing=0").err


def test_a_sweep_finds_its_runs_of_format_1(tmp_path, sorilab):
    command = "train", "-m", *TINY, "model=hmm", "data=digits1", "model.epochs=1,2"
    sorilab(*command, f"out={tmp_path}")
    for number, path in enumerate(sorted(tmp_path.glob("*/run.json"))):
        as_format_1(path.parent).rename(tmp_path / f"named-otherwise-{number}")
    assert sorilab(*command, f"out={tmp_path}").err.count("already finished") == 2


@pytest.mark.parametrize("name", ["format_1_calibrated", "format_1_used", "format_1_listening"])
def test_opening_rewrites_nothing(tmp_path, name):
    folder = shutil.copytree(FIXTURES / name, tmp_path / name)
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    models = [*folder.glob("*.onnx"), *(path.parent for path in folder.glob("*/model.ckpt"))]
    assert models and all(package.load(model).summary().names for model in models)
    assert before == {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_and_a_file_write_enrolments_in_one_form(tmp_path):
    run = shutil.copytree(FIXTURES / "format_1_voiceprints/runs/door", tmp_path / "run")
    clips = sorted(FIXTURES.glob("format_1/*.flac"))
    package.export(run, tmp_path / "a.onnx")
    for model in (run, tmp_path / "a.onnx"):
        package.load(model).enroll("새 사람", clips, replace=True)
    in_run, beside = ([*x.glob("enrolments/*")] for x in (run, tmp_path / "a.sorilab"))
    assert [x.name for x in in_run] == [x.name for x in beside] and len(in_run) == 1
    assert json.loads(in_run[0].read_text()).keys() == json.loads(beside[0].read_text()).keys()


def test_json_keeps_what_a_users_model_may_enrol():
    state = {"by_state": {0: np.eye(2, dtype="f2"), 1: [-np.inf]}, "$pairs": {"0": None}}
    np.testing.assert_equal(found := from_json(to_json(state)), state)
    assert found["by_state"][0].flags.writeable


def test_whisper_stays_in_whole_precision_wherever_a_stored_run_has_it():
    whisper, other = ({"_target_": f"sorilab.frontends.{x}"} for x in ("Whisper", "Wav2Vec2"))
    member = {"_target_": "sorilab.models.Pretrained", "encoder_input": None}
    model = {"configs": {"a": {"frontend": whisper}, "b": {"frontend": other, "model": member}}}
    config = {"choices": {"frontend": "whisper"}, "frontend": whisper, "model": model}
    settings = flat_settings(migrated("config", config, "a file", 3))
    assert {key: value for key, value in settings.items() if "int8" in key} == dict.fromkeys(
        ["frontend.int8", "model.configs.a.frontend.int8", "model.configs.b.model.int8"], "false"
    )
    assert migrated("run", {"settings": flat_settings(config)}, "a file", 3)["settings"] == settings


def test_parts_are_migrated_at_any_depth_and_users_classes_are_left_alone():
    rwcnn = {"_target_": "sorilab.models.Rwcnn", "stem": "samples", "nearest_rivals": 0.3}
    own = {"_target_": "mine.Model", "horizon": 3, "range_db": 15}
    subclass = {"_target_": "mine.Ubm", "range_db": 40, "relevance": 16}
    peer = {"_target_": "sorilab.studies.peers.SklearnUbm"}
    config = {"choices": {}, "model": {"configs": {"a": rwcnn, "b": own, "c": subclass, "d": peer}}}
    before = copy.deepcopy(config)
    parts = migrated("config", config, "a file", 1)["model"]["configs"]
    assert parts["a"]["asnorm_share"] == 0.3 and "nearest_rivals" not in parts["a"]
    assert parts["b"] == own and parts["c"]["channel"] == "kept" and config == before
    assert parts["d"]["_target_"] == "sorilab.apps.studies.peers.SklearnUbm"


@pytest.mark.parametrize(
    "choice",
    [
        *(f"model/{x}" for x in "hmm gmm_ubm hcnn mlp_hmm rwcnn network pretrained".split()),
        *(f"compensation/{x}" for x in ("stretch", "two_models", "richardson")),
    ],
)
def test_pythons_defaults_are_the_yamls(choice):
    group, name = choice.split("/")
    listed = yaml.safe_load((CONFIG_FOLDER / f"{choice}.yaml").read_text())
    listed = listed.get(group, listed)
    for field in dataclasses.fields(choice_target(group, name)):
        if field.name in listed and field.default is not dataclasses.MISSING:
            default = list(x) if isinstance(x := field.default, tuple) else x
            assert default == listed[field.name] or default == float(listed[field.name]), field.name
