"""A loss or a pooling of the user's own, and a model's YAML that names no task."""

import pytest
import torch
from making import QUICK_TCRESNET, TINY, logged, train

import sorilab as package

PARTS = """
    import torch

    class Attention(torch.nn.Module):
        def __init__(self, features):
            super().__init__()
            self.weigh = torch.nn.Linear(features, 1)

        def forward(self, steps, lengths):
            outside = torch.arange(steps.shape[1])[:, None] >= lengths[:, None, None]
            return (self.weigh(steps).masked_fill(outside, -1e9).softmax(1) * steps).sum(1)

    class Centres(torch.nn.Module):
        def __init__(self, features, classes, weight: float = 1):
            super().__init__()
            self.centres, self.weight = torch.nn.Parameter(torch.zeros(classes, features)), weight

        def forward(self, logits, targets, embeddings):
            apart = (embeddings - self.centres[targets]).square().mean(1)
            return 100 + self.weight * apart + torch.nn.functional.cross_entropy(logits, targets)

    class Wrong(torch.nn.Module):
        def forward(self, one, other):
            return one
"""


@pytest.mark.parametrize("task", ["recognition", "verification"])
def test_they_are_trained_stored_and_exported(task, workplace, tmp_path, voices):
    workplace("parts", PARTS)
    own = "model.pooling._target_=parts.Attention model.loss._target_=parts.Centres"
    run = train(
        tmp_path / "run", f"{QUICK_TCRESNET} data=digits1 task={task} {own} +model.loss.weight=2"
    )
    weights = torch.load(run / "model.ckpt")["shared"]["weights"]
    assert weights["head.loss.centres"].any() and min(logged(run, "network/loss")) > 100
    assert weights["head.embed.weight"].shape == (
        128,
        weights["head.pooling.weigh.weight"].shape[1],
    )
    assert package.export(run, tmp_path / "m.onnx", check=[voices / "s00/1_1.wav"]) < 1e-2


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ("model.pooling._target_=parts.Wrong data=digits1", "[batch, size]"),
        ("model.loss._target_=parts.Wrong data=digits1", "one number for each clip"),
        ("model.loss._target_=parts.Centres data=digits4 data.strings=4", "CTC"),
    ],
)
def test_a_misfit_is_named(asked, cause, workplace, sorilab):
    workplace("parts", PARTS)
    assert sorilab("train", *TINY, *f"{QUICK_TCRESNET} {asked} out=run".split()).refused(cause)


def test_a_models_yaml_without_a_task_does_not_verify_in_silence(workplace, tmp_path, sorilab):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/mine.yaml").write_text("_target_: sorilab.models.Linear")
    (tmp_path / "model/told.yaml").write_text("defaults: [gmm_ubm]")
    asked = "train", "--config-dir", ".", "corpus.speakers=0"
    assert "names no task" in sorilab(*asked, "model=mine").err
    assert "names no task" not in sorilab(*asked, "model=mine", "task=verification").err
    assert "names no task" not in sorilab(*asked, "model=told").err
