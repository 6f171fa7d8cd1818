from dataclasses import replace

import numpy as np
import pytest
import torch
import yaml
from making import QUICK_DATA, QUICK_NET, TINY, clip, fitter_with, logged, metric, record, train

from sorilab.callbacks import PatternLearningRate, PatternOmission
from sorilab.configuration.shipped import CONFIG_FOLDER
from sorilab.data import Goal
from sorilab.frontends import Raw
from sorilab.models import Rwcnn, RwcnnStudent
from sorilab.models.embeddings import fit_whitening
from sorilab.models.model import Context
from sorilab.models.network.crops import Crops, Item
from sorilab.models.network.training import NetTraining
from sorilab.models.rwcnn.network import RwcnnShape, block_statistics, headed_raw_net
from sorilab.runs.fitting import Fitter
from sorilab.runtime.cosines import normalized_cosines, unit
from sorilab.stored.checkpoint import load_checkpoint

SMALL = {"widths": (4, 4, 8), "embedding": 8, "crop": 729, "batch_size": 4, "epochs": 2}
NEAR_FAR = f"data=nearfar4 {QUICK_DATA['nearfar4']} {QUICK_NET}"


def pairs(samples=1500, speakers="abab"):
    random, clips = np.random.default_rng(0), []
    for number, speaker in enumerate(speakers):
        near, far = (
            clip(random.normal(size=(samples, 4)), speaker=speaker, name=f"{number}{x}")
            for x in "nf"
        )
        clips += [
            near,
            replace(far, example=replace(far.example, condition="far", near=near.example)),
        ]
    return clips


def bound(model):
    model.bind(Context(Goal("speaker", True), Raw(), 0, {}))
    return model


def weights_of(net):
    return {key: value.clone() for key, value in net.state_dict().items()}


def test_the_teacher_is_bit_identical_after_the_student_has_trained():
    model = bound(RwcnnStudent(**SMALL, student_epochs=2))
    stages = model.learn(pairs(speakers=["a", "b", "a", "b", ""]), [])
    Fitter().run(model, [next(stages)])
    before = weights_of(model.network)
    Fitter().run(model, stages)
    teacher = model.stage.teacher
    assert all(torch.equal(value, before[key]) for key, value in teacher.state_dict().items())
    assert not torch.equal(model.network.head.embed.weight, teacher.head.embed.weight)
    # The unlabelled pair taught the student, and gave the teacher no third class.
    assert (len(model.stage.crops), teacher.head.classify.out_features) == (10, 2)


def test_the_students_loss_is_equation_three():
    model = bound(RwcnnStudent(**SMALL, starts_as_teacher=False, hears_near=False))
    stages = model.learn(pairs(), [])
    next(stages)
    stage = next(stages)
    far, lengths, near = batch = next(iter(stage.batches()))
    taught = stage.teacher(near, lengths).scores.softmax(1)
    heard = stage.network(far, lengths).scores.softmax(1)
    assert len(stage.crops) == 4
    torch.testing.assert_close(stage.step(batch), -(taught * heard.log()).sum(1).mean())


def test_both_hear_the_same_span():
    ramp = np.arange(5000, dtype=np.float32)[:, None]
    crops = Crops([[Item(ramp, 0, -ramp[:4000])]] * 20, 1, seed=0, longest=729)
    items = [crops[index] for index in range(20)]
    assert all(torch.equal(far, -near) and (far.diff(dim=0) == 1).all() for far, near in items)
    assert len({int(far[0]) for far, _ in items}) > 15


@pytest.mark.parametrize("callback", [PatternLearningRate(), PatternOmission(0.2495)])
def test_the_pattern_rules_weigh_each_example(callback):
    model = bound(Rwcnn(**SMALL))
    stage = next(model.learn(pairs(), []))
    model.begin(stage)
    stage.rule.error_energy[0] = 0.25
    callback.on_train_epoch_start(None, model)
    batch = next(iter(stage.batches()))
    right = stage.network(batch.frames, batch.lengths).scores.softmax(1)[range(4), batch.targets]
    squared = (1 - right.detach()) ** 2
    weights = squared.tanh().clamp(max=0.25) if stage.rule.adaptive else squared >= 0.2495
    assert len(weights.unique()) > 1
    torch.testing.assert_close(stage.step(batch), -(weights * right.log()).mean())


def test_the_limit_of_the_pattern_rate_sets_the_size_of_adams_steps():
    moved = []
    for limit in (1e-4, 1e-3):
        model = bound(Rwcnn(**SMALL | {"epochs": 1, "weight_decay": 0}))
        stage = next(model.learn(pairs(), []))
        before = model.network.head.embed.weight.clone()
        fitter_with([PatternLearningRate(limit)]).run(model, [stage])
        moved.append((model.network.head.embed.weight - before).abs().mean().item())
    assert moved[1] / moved[0] == pytest.approx(10, rel=0.1)


def test_whitening_makes_each_voices_own_variation_round():
    random = np.random.default_rng(0)
    labels = np.repeat(list("abc"), 200)
    centres = np.repeat(random.normal(size=(3, 5)), 200, axis=0)
    embeddings = unit(centres + random.normal(size=(600, 5)) * [1, 0.5, 0.2, 0.1, 0.05])
    whitening = fit_whitening(embeddings, labels, 1)
    mapped = (embeddings - whitening.centre) @ whitening.matrix
    within = np.mean([np.cov(mapped[labels == x].T, bias=True) for x in "abc"], axis=0)
    np.testing.assert_allclose(within, np.eye(5), atol=1e-6)


def test_normalized_cosines_match_a_loop_over_trials():
    random = np.random.default_rng(0)
    tested, enrolled, cohort = (unit(random.normal(size=(n, 6))) for n in (4, 3, 300))
    scores = normalized_cosines(tested, enrolled, cohort, 0.1)
    for (row, column), score in np.ndenumerate(scores):
        sides = tested[row], enrolled[column]
        nearest = [sorted(side @ other for other in cohort)[-30:] for side in sides]
        expected = [(sides[0] @ sides[1] - np.mean(x)) / np.std(x) for x in nearest]
        assert score == pytest.approx(np.mean(expected))


def test_block_statistics_end_with_what_the_last_layer_hears():
    net = headed_raw_net(RwcnnShape(4, 16000, "filters", [4, 6, 8], 5, 2, margin=True)).eval()
    waveforms = torch.randn(2, 4000, 4, generator=torch.Generator().manual_seed(0))
    statistics = block_statistics(net, waveforms)
    assert statistics.shape == (2, 2 * (4 + 6 + 8))
    embeddings = net(waveforms, torch.tensor([4000, 4000])).embeddings
    torch.testing.assert_close(net.head.embed(statistics[:, -16:]), embeddings)


def test_a_near_only_model_learns_nothing_from_far_speech():
    clips, settings = pairs(speakers="abababab"), {"whitening": 0.9, "asnorm_share": 0.1}
    models = [bound(Rwcnn(**SMALL, **settings, hears_far=False)) for _ in range(2)]
    for model, own in zip(models, (clips, clips[::2]), strict=True):
        Fitter().run(model, model.learn(own, []))
    np.testing.assert_array_equal(models[0].learnt.cohort, models[1].learnt.cohort)


@pytest.mark.parametrize(("open_set", "size"), [(True, 4 + 4 + 8), (False, 8)])
def test_only_unseen_voices_are_embedded_from_the_blocks(open_set, size):
    model = Rwcnn(**SMALL, embedding_from="blocks", whitening=0.9, spreading=0.2)
    model.bind(Context(Goal("speaker", open_set), Raw(), 0, {}))
    Fitter().run(model, model.learn(pairs(), []))
    assert model.embed(pairs()).shape == (8, size)


@pytest.mark.slow
def test_the_full_size_net_takes_real_steps_and_scores_any_length():
    settings = yaml.safe_load((CONFIG_FOLDER / "experiment/rwcnn_full_size.yaml").read_text())[
        "model"
    ]
    model = bound(Rwcnn(**settings | {"batch_size": 2, "epochs": 1}))
    stages = model.learn(pairs(60_000, "ab"), [])
    stage = next(stages)
    before = weights_of(model.network)
    Fitter().run(model, [stage])
    assert (settings["crop"], model.trainer.optimizers[0].defaults["momentum"]) == (59_049, 0.9)
    assert model.trainer.global_step == 2 and np.isfinite(model.curve[0]["loss"])
    assert not torch.equal(model.network.net.layers[0].weight, before["net.layers.0.weight"])
    Fitter().run(model, stages)
    assert model.embed([clip(np.ones((n, c))) for n, c in ((300, 1), (9000, 4))]).shape == (
        2,
        128,
    )


@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_result(tmp_path, sorilab, monkeypatch):
    overrides = (
        f"model=rwcnn_student {NEAR_FAR} model.epochs=2 model.student_epochs=3 callbacks=pattern_lr"
    )
    whole, start, epochs = train(tmp_path / "whole", overrides), NetTraining.start_epoch, []

    def interrupted(stage, epoch):
        epochs.append((stage.name, epoch))
        if len(epochs) == 4:
            raise KeyboardInterrupt
        start(stage, epoch)

    monkeypatch.setattr(NetTraining, "start_epoch", interrupted)
    assert sorilab("train", *TINY, *overrides.split(), f"out={tmp_path / 'cut'}").code == 130
    assert record(tmp_path / "cut")["status"] == "interrupted"
    resumed = train(tmp_path / "cut", overrides)
    assert epochs[4:] == [("student", 1), ("student", 2)]
    assert (resumed / "scores.csv").read_text() == (whole / "scores.csv").read_text()


def test_a_student_takes_its_teacher_from_a_run(tmp_path, sorilab, recogniser):
    teacher = train(
        tmp_path / "teacher", f"model=rwcnn {NEAR_FAR} model.epochs=1 trainer.precision=bf16-mixed"
    )
    student = (
        f"model=rwcnn_student {NEAR_FAR} model.student_epochs=1 model.student_learning_rate=1e-9"
    )
    run = train(tmp_path / "student", f"{student} model.teacher={teacher}")
    theirs, ours = (load_checkpoint(x / "model.ckpt")["shared"]["weights"] for x in (teacher, run))
    np.testing.assert_allclose(ours["embed.weight"], theirs["embed.weight"], atol=1e-6)
    outcome = sorilab(
        "train", *TINY, *student.split(), f"model.teacher={recogniser}", f"out={tmp_path}/x"
    )
    assert outcome.refused("not a run of an RWCNN")


@pytest.mark.slow
@pytest.mark.parametrize("frontend", ["fbank", "raw"])
def test_it_learns(tmp_path, frontend):
    """A learning rate of nearly nothing leaves the net untrained."""
    net = "model=rwcnn_tuned model.widths=[24,24] model.speeds=[1] model.margin=0 model.whitening=0"
    asked = f"{net} frontend={frontend} data=digits1 task=recognition model.batch_size=16"
    trained = train(tmp_path / "a", f"{asked} model.epochs=14 model.learning_rate=0.01")
    untrained = train(tmp_path / "b", f"{asked} model.epochs=1 model.learning_rate=1e-12")
    losses = logged(trained, "network/loss")
    assert losses[-1] < losses[0] / 3
    assert metric(trained, "wer") < metric(untrained, "wer") / 2


def test_a_student_on_frames_follows_a_teacher_with_the_same_front_end(tmp_path, sorilab):
    frames = f"{NEAR_FAR} frontend=fbank model.speeds=[1,1.1]"
    teacher = train(tmp_path / "teacher", f"model=rwcnn {frames} model.epochs=1")
    student = f"model=rwcnn_student {frames} model.student_epochs=1 model.teacher={teacher}"
    assert len(logged(train(tmp_path / "student", student), "student/val_error")) == 1
    outcome = sorilab("train", *TINY, *student.split(), "frontend=plp", f"out={tmp_path}/x")
    assert outcome.refused("set frontend=fbank")


@pytest.mark.slow
def test_each_fold_of_a_student_has_that_folds_teacher(tmp_path):
    folded = f"{NEAR_FAR} data.folds=2 model.epochs=1"
    teacher = train(tmp_path / "teacher", f"model=rwcnn {folded}")
    student = "model=rwcnn_student model.student_epochs=1 model.student_learning_rate=1e-9"
    run = train(tmp_path / "student", f"{student} {folded} model.teacher={teacher}")
    for fold in "01":
        theirs, ours = (
            load_checkpoint(x / "folds" / fold / "model.ckpt")["shared"]["weights"]
            for x in (teacher, run)
        )
        np.testing.assert_allclose(ours["embed.weight"], theirs["embed.weight"], atol=1e-6)
