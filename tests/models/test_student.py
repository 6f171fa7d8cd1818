"""Teacher and student with any net. The paper's own are in test_rwcnn.py."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch
from making import QUICK_DATA, RATE, TINY, clip, logged, manifest, metric, record, train, voice_rows

import sorilab as package
from sorilab.data import Goal
from sorilab.frontends import Mfcc
from sorilab.models import NetworkStudent
from sorilab.models.model import Context
from sorilab.stored.checkpoint import load_checkpoint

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
        "++model.net.widths=[8,9] model.embedding_matching=1": "model.net.widths=[8, 8]",
        "task=recognition": "set task=verification",
        f"model.teacher={recogniser}": "set task=recognition",
    }.items():
        outcome = sorilab("train", *TINY, *student.split(), *change.split(), f"out={tmp_path}/x")
        assert outcome.refused(message)


def test_a_module_that_gives_only_embeddings_teaches_those(tmp_path, workplace):
    workplace("own_teacher", OWN)
    asked = "model=network_student model.net._target_=own_teacher.Net task=verification"
    more = "model.starts_as_teacher=false model.student_epochs=20 model.student_learning_rate=0.02"
    losses = logged(train(tmp_path / "run", f"{asked} {NEAR_FAR} {more}"), "student/loss")
    assert losses[-1] < losses[0] / 2 < 1


def on_table(path):
    return f"data=as_is corpus=manifest corpus.root={path}"


def test_any_run_teaches_on_unlabelled_audio(tmp_path, voices):
    rows = voice_rows(voices, lambda speaker, _: "test" if speaker > 5 else "train")
    table = on_table(manifest(tmp_path / "right.csv", rows))
    teacher = train(tmp_path / "teacher", f"model=hmm frontend=plp {table}")
    few = [x for x in rows if x[3] == "test" or (x[1] in ("s00", "s01") and "_1" in x[0].name)]
    more = manifest(tmp_path / "more.csv", [(x[0], "x", x[3]) for x in rows], "path,text,split")
    asked = f"model=network_student {NET} model.teacher={teacher} model.unlabelled={more}"
    asked += f" {on_table(manifest(tmp_path / 'few.csv', few))} data.validate=false"
    run = train(tmp_path / "student", f"{asked} model.epochs=40 model.batch_size=8")
    # The six labelled clips alone would give a quarter of this.
    assert metric(run, "updates") >= 40 * 6 * 4 and metric(run, "accuracy") > 80


def test_what_a_teacher_has_heard_is_never_tested(tmp_path, voices, sorilab):
    tables = (
        manifest(
            tmp_path / f"{x}.csv", voice_rows(voices, lambda n, _, x=x: ["train", "test"][n == x])
        )
        for x in (0, 1)
    )
    teacher = train(tmp_path / "teacher", f"model=hmm {on_table(next(tables))}")
    asked = f"model=network_student model.teacher={teacher} {on_table(next(tables))}"
    assert sorilab("train", *asked.split(), f"out={tmp_path}/x").refused("test")


@pytest.mark.slow
def test_a_whisper_run_teaches_speakers_to_a_student_that_needs_no_whisper(tmp_path):
    data = "data=digits1 task=verification"
    teacher = train(tmp_path / "teacher", f"model=linear frontend=whisper {data}")
    asked = f"model=tcresnet_student model.teacher={teacher} model.epochs=8 augment.copies=1"
    run = train(tmp_path / "student", f"{asked} {data}")
    assert metric(run, "eer") < 35 and "weights" not in record(run)
    shutil.rmtree(teacher)
    assert package.export(run, tmp_path / "a.onnx") < 0.1


@pytest.mark.slow
def test_for_connected_words_the_teacher_transcribes(tmp_path, voices, sorilab):
    data = "data=digits4 data.strings=20 data.length=2 task=recognition"
    teacher = train(tmp_path / "teacher", f"model=hmm {data}")
    asked = f"model=network_student {NET} model.teacher={teacher} model.epochs=1 {data}".split()
    assert sorilab("train", *TINY, *asked, f"out={tmp_path}/a").refused("model.unlabelled")
    words = [soundfile.read(x)[0] for x in sorted(voices.glob("s00/*_1.wav"))]
    soundfile.write(tmp_path / "more.wav", np.concatenate(words), RATE)
    more = f"model.unlabelled={tmp_path}/more.wav"
    outcome = sorilab("train", *TINY, *asked, more, f"out={tmp_path}/b")
    assert outcome.code == 0 and "found known words in" in outcome.err
