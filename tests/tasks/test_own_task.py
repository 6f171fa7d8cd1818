"""The task of docs/extending.md, under every family of models."""

import re

import pandas as pd
import pytest
from making import QUICK_NET, QUICK_TCRESNET, REPOSITORY, metric, train

import sorilab as package
from sorilab.data import Goal
from sorilab.runtime.errors import UserError


@pytest.mark.parametrize(
    ("model", "least"),
    [
        ("model=gmm_ubm model.mixtures=16", 75),
        ("model=hmm", 75),
        ("model=fusion model.members=[hmm,coil_tuned]", 75),
        (QUICK_TCRESNET, 0),
        (f"model=rwcnn {QUICK_NET} model.epochs=1", 0),
    ],
)
def test_it_trains_answers_and_is_evaluated(model, least, workplace, tmp_path, voices, sorilab):
    page = (REPOSITORY / "docs/extending.md").read_text(encoding="utf-8")
    workplace("parity", re.search(r"parity.py`:\s+```py\n(.*?)```", page, re.DOTALL)[1])
    (tmp_path / "task").mkdir()
    (tmp_path / "task/parity.yaml").write_text("_target_: parity.Parity")
    run = train(tmp_path / "run", f"{model} task=parity data=digits1 --config-dir .")
    scores, split = (pd.read_csv(run / x) for x in ("scores.csv", "split.csv"))
    assert set(scores["reference"]) == {"odd", "even"} and metric(run, "accuracy") >= least
    assert not set(scores["speaker"]) & set(split["speaker"][split["split"] == "train"])
    answer = package.load(run).answer(voices / "s00/3_1.wav")
    assert answer.best in ("odd", "even") and answer.threshold is not None
    assert sorilab("evaluate", f"run={run}", "out=again").code == 0
    assert metric(tmp_path / "again", "accuracy") == metric(run, "accuracy")


def test_a_goal_of_unknown_classes_must_define_its_label():
    with pytest.raises(UserError, match="subclass Goal"):
        Goal("parity")
