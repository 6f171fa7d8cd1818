"""Teacher and student with any net. The paper's own are in test_rwcnn.py."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from making import QUICK_DATA, TINY, clip, logged, train

from sorilab.checkpoint import load_checkpoint
from sorilab.data import Goal
from sorilab.frontends import Mfcc
from sorilab.models import NetworkStudent
from sorilab.models.model import Context

NEAR_FAR = f"data=nearfar4 {QUICK_DATA['nearfar4']} model.epochs=1"
NET = "+model.net.widths=[8,8] +model.net.strides=[2]"
OWN = """
import lightning, torch

class Net(lightning.LightningModule):
    def __init__(self, features):
        super().__init__()
        self.layer = torch.nn.Linear(features, 40)

    def forward(self, frames, lengths):
        return self.layer(frames).mean(dim=1)

    def training_step(self, batch, index):
        return torch.nn.functional.cross_entropy(self(*batch[:2]), batch.targets)

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)
"""


@pytest.mark.parametrize("texts", [["a", "b"], ["a b", "b a a"]])
def test_the_loss_is_the_cross_entropy_to_the_teacher_of_each_clip_alone(texts):
    random, clips = np.random.default_rng(0), []
    for number, text in enumerate(texts * 2):
        near, far = (
            clip(random.normal(size=(40 + 9 * number, 4)), text, name=f"{number}{x}") for x in "nf"
        )
        far = replace(far, example=replace(far.example, condition="far", near=near.example))
        clips += [near, far]
    model = NetworkStudent(starts_as_teacher=False, hears_near=False)
    model.bind(Context(Goal("text"), Mfcc(), 0, {}))
    stages = model.learn(clips, [])
    next(stages)
    stage, expected = next(stages), []
    stage.network.eval()
    batch = next(iter(stage.batches()))
    for far, length, near in zip(*batch, strict=True):
        taught = stage.teacher(near[None, :length], length[None]).scores.softmax(-1)
        heard = stage.network(far[None, :length], length[None]).scores.log_softmax(-1)
        expected.append(-(taught * heard).sum(-1).mean())
    assert len(expected) == 4
    torch.testing.assert_close(stage.step(batch), torch.stack(expected).mean())


def test_a_student_takes_a_teacher_of_its_own_net_and_task(tmp_path, sorilab, recogniser):
    asked = f"{NEAR_FAR} {NET} task=verification"
    teacher = train(tmp_path / "teacher", f"model=network model.hears_far=false {asked}")
    student = f"model=network_student {asked} model.student_learning_rate=1e-9"
    student += f" model.student_epochs=1 model.teacher={teacher}"
    run = train(tmp_path / "student", student)
    theirs, ours = (load_checkpoint(x / "model.ckpt")["shared"]["weights"] for x in (teacher, run))
    np.testing.assert_allclose(ours["head.embed.weight"], theirs["head.embed.weight"], atol=1e-6)
    for change, message in {
        "++model.net.widths=[8,9]": "model.net.widths=[8, 8]",
        "task=recognition": "set task=verification",
        f"model.teacher={recogniser}": "not a run of model=network",
    }.items():
        outcome = sorilab("train", *TINY, *student.split(), change, f"out={tmp_path}/x")
        assert outcome.refused(message)


def test_a_module_that_gives_only_embeddings_teaches_those(tmp_path, workplace):
    workplace("own_teacher", OWN)
    asked = "model=network_student model.net._target_=own_teacher.Net task=verification"
    more = "model.starts_as_teacher=false model.student_epochs=20 model.student_learning_rate=0.02"
    losses = logged(train(tmp_path / "run", f"{asked} {NEAR_FAR} {more}"), "student/loss")
    assert losses[-1] < losses[0] / 2 < 1
