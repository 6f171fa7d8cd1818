"""Opening a run never runs its author's code."""

import copy
import json
import shutil
import sys

import pytest
import torch
import yaml
from making import train

import sorilab as package
from sorilab import UserError

NET = """
    import pathlib, torch

    pathlib.Path("imported").touch()

    class Net(torch.nn.Linear):
        def __init__(self, features: int):
            super().__init__(features, 8)

        def forward(self, frames, lengths):
            return super().forward(frames)
"""


def rewrite(run, change):
    content = torch.load(run / "model.ckpt", weights_only=True)
    change(content)
    torch.save(content, run / "model.ckpt")


def leaves(node, place=()):
    """And every branch, which may be replaced too."""
    node = dict(enumerate(node)) if isinstance(node, list) else node
    for key, each in node.items() if isinstance(node, dict) else ():
        yield (*place, key)
        yield from leaves(each, (*place, key))


def with_leaf(config, place, value):
    node = config = copy.deepcopy(config)
    for key in place[:-1]:
        node = node[key]
    node[place[-1]] = value
    return config


@pytest.mark.parametrize(
    "name",
    [
        "format_1_calibrated/calibrated",
        pytest.param("format_1/coil", marks=pytest.mark.slow),
        pytest.param("format_1_own_thresholds/bounded_fusion", marks=pytest.mark.slow),
    ],
)
def test_no_leaf_of_a_stored_config_is_called(stored, tmp_path, clip, name):
    run, mark = stored(name), tmp_path / "called"
    config = torch.load(run / "model.ckpt", weights_only=True)["config"]
    # The second is called by no name of the standard library.
    calls = (
        {"_target_": "os.mkdir", "_args_": [str(mark)]},
        {"_target_": "torch.save", "_args_": [1, str(mark)]},
    )
    places, refused = {*leaves(config), ("trainer", "min_epochs")}, set()
    for place in places:
        for value in (*calls, f"${{oc.create:{{_target_:os.mkdir,path:{mark}}}}}"):
            rewrite(run, lambda x, y=with_leaf(config, place, value): x.update(config=y))  # noqa: B008
            try:
                package.load(run).similarity(clip, clip)
            except UserError:
                refused.add(place)
            assert not mark.exists(), place
    assert len(places) > 40 and ("trainer", "min_epochs") in refused


def test_evaluate_calls_no_leaf_of_the_stored_yaml(stored, tmp_path, sorilab):
    run, mark = stored("format_1/gmm_ubm"), tmp_path / "called"
    config = yaml.safe_load((run / "config.yaml").read_text())
    call = {"_target_": "torch.save", "_args_": [1, str(mark)]}
    for place in (("trainer", "min_epochs"), ("trainer", "accelerator"), ("corpus",), ("seed",)):
        (run / "config.yaml").write_text(yaml.safe_dump(with_leaf(config, place, call)))
        sorilab("evaluate", f"run={run}", "data.strings=2", f"out={tmp_path / place[-1]}")
        assert not mark.exists(), place


@pytest.mark.parametrize("key", ["held_out", "enrolments", "speakers", "id", "surroundings"])
@pytest.mark.parametrize("folder", ["format_1_calibrated", "format_2"])
def test_a_stored_value_of_another_type_gets_one_message(stored, sorilab, key, folder):
    rewrite(run := stored(f"{folder}/calibrated"), lambda x: x.update({key: 7}))
    assert sorilab("speakers", run).refused(
        "model.ckpt", key if folder == "format_2" else "damaged"
    )


@pytest.mark.parametrize(
    ("name", "cause"), [("format_2/hmm", "damaged"), ("format_4/int8", "settings")]
)
def test_a_record_of_another_type_gets_one_message(stored, sorilab, name, cause):
    path = stored(name) / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"settings": ["model"]}))
    assert sorilab("words", path.parent).refused(cause)


@pytest.mark.parametrize("inside", [False, True])
def test_nothing_is_imported_from_inside_a_run(workplace, stored, monkeypatch, sorilab, inside):
    run = stored("format_1/gmm_ubm", "gift")
    (run / "notes.py").write_text(f"open({str(run / 'imported')!r}, 'w').close()")
    target = "notes.T" if inside else "gift.notes.T"
    rewrite(run, lambda x: x["config"]["task"].update(_target_=target))
    monkeypatch.chdir(run if inside else run.parent)
    # As under `python -c`.
    sys.path.insert(0, "")
    outcome = sorilab("speakers", "." if inside else "gift")
    assert not (run / "imported").exists() and outcome.refused("inside a run")
    assert sorilab("speakers", run, "--trust-code").refused("inside a run")
    assert not (run / "imported").exists()


def test_the_working_folder_serves_only_runs_trained_here_or_trusted(
    workplace, tmp_path, monkeypatch, sorilab, clip
):
    workplace("my_net", NET)
    asked = "model=network model.net._target_=my_net.Net model.epochs=1 data=digits1"
    run = shutil.move(train(tmp_path / "first", asked), tmp_path / "moved")

    def imports(*command):
        workplace("my_net", NET)
        (tmp_path / "imported").unlink(missing_ok=True)
        outcome = sorilab(*command)
        assert outcome.code == 0 or outcome.refused("--trust-code", "my_net.py")
        assert (tmp_path / "imported").exists() == (outcome.code == 0)
        return outcome.code == 0

    assert imports("recognize", run, clip)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "another computer"))
    for command in (["recognize", run, clip], ["evaluate", f"run={run}", "out=again"]):
        assert not imports(*command) and imports(*command, "--trust-code")
    assert not imports("export", run, "a.onnx")
    with pytest.raises(UserError, match="trust_code=True"):
        package.load(run)
    assert package.load(run, trust_code=True).words()
