import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import soundfile
from making import RATE, TINY, manifest, metric, record, train, voice_rows
from scipy.special import log_softmax

import sorilab as package
from sorilab.commands import composing as member_configs
from sorilab.models.fusion.weights import Weights
from sorilab.results.detection import equal_error_rate
from sorilab.runtime.decoding.decoders import vote
from sorilab.runtime.rejection import REJECTED
from sorilab.stored.checkpoint import Checkpoint

FUSION = "model=fusion data=digits1"
TINY_NET = (
    "'tcresnet model.epochs=6 model.net.widths=[16,16] model.net.strides=[2] augment.copies=1'"
)


def trials(separations, clips, seed=0):
    """Members whose targets lie so many deviations above their impostors, each on its own scale."""
    random, truths = np.random.default_rng(seed), np.eye(10, dtype=bool)[np.arange(clips) % 10]
    scores = [
        10**n * (random.normal(n, 1, truths.shape) + x * truths) for n, x in enumerate(separations)
    ]
    return np.array(scores), truths


@pytest.mark.parametrize("fit", [Weights.for_speakers, Weights.for_words])
def test_weights_follow_the_evidence_and_are_near_equal_without_much(fit):
    many, few = (fit(*trials([2, 2, 0], clips), True).shares for clips in (3000, 10))
    assert (
        many[2] < 0.05
        and many[0] == pytest.approx(many[1], abs=0.08)
        and many.sum() == pytest.approx(1)
    )
    assert np.abs(few - 1 / 3).max() < 0.15
    assert fit(*trials([2, 2, 0], 3000), False).shares == pytest.approx(1 / 3)


def test_fused_scores_beat_each_members_on_fresh_trials():
    scores, truths = trials([2, 2, 0], 2000, seed=1)
    fused = Weights.for_speakers(*trials([2, 2, 0], 1000), True).fused(scores)
    errors = [equal_error_rate(each.ravel(), truths.ravel()) for each in (fused, *scores)]
    assert errors[0] < 0.7 * min(errors[1:])
    fused = Weights.for_words(*trials([2, 2, 0], 1000), True).fused(scores)
    errors = [(x.argmax(axis=1) != truths.argmax(axis=1)).mean() for x in (fused, *scores)]
    assert errors[0] < 0.7 * min(errors[1:])


def test_a_members_temperature_gives_its_true_posteriors():
    scores, truths = trials([2], 5000)
    levelled = Weights.for_words(37 * scores, truths, True).levelled(37 * scores)
    assert np.abs(np.exp(levelled) - np.exp(log_softmax(2 * scores, axis=2))).max() < 0.04


def test_only_a_trial_that_every_member_refuses_is_refused():
    scores, truths = trials([2, 2], 100)
    scores[0, 0, :2], scores[1, 0, 0] = REJECTED, REJECTED
    fused = Weights.for_speakers(scores, truths, True).fused(scores)
    assert fused[0, 0] == REJECTED and (fused.ravel()[1:] >= 0).all()


def test_a_member_whose_scores_all_soar_does_not_drown_the_others():
    weights, (scores, truths) = (
        Weights.for_speakers(*trials([3, 3], 1000), True),
        trials([3, 1], 2000),
    )
    scores[1] = 30 * scores[1] + 600
    fused, alone, unbounded = (
        equal_error_rate(each.ravel(), truths.ravel())
        for each in (weights.fused(scores), scores[0], replace(weights, ceiling=None).fused(scores))
    )
    assert fused < 1.5 * alone and unbounded > 3 * alone


@pytest.mark.slow
def test_a_member_that_keeps_the_channel_gets_less_than_its_share_across_calls(tmp_path, shared):
    members = "[hmm,'gmm_ubm model.channel=kept','gmm_ubm model.channel=removed']"
    settings = {"corpus.root": shared / "corpora/calls/development.csv", "model.members": members}
    asked = "model=fusion task=verification data=as_is corpus=manifest"
    run = package.train(asked, out=tmp_path, **settings)
    assert Checkpoint.load(run.path).shared["weights"]["shares"][1] < 0.25


def test_a_members_scale_is_of_validation_as_it_was_recorded(tmp_path):
    member, data = "gmm_ubm model.mixtures=8 model.channel=kept", "task=verification data=digits1"
    alone = pd.read_csv(train(tmp_path / "alone", f"model={member} {data}") / "validation.csv")
    run = train(tmp_path / "fused", f"model=fusion {data} model.members=['{member}',coil_tuned]")
    weights, impostors = (
        Checkpoint.load(run).shared["weights"],
        alone["score"][alone["target"] == 0],
    )
    assert weights["centres"][0] == pytest.approx(impostors.mean(), rel=1e-4)
    assert weights["factors"][0] == pytest.approx(1 / impostors.std(ddof=0), rel=1e-4)


def test_one_long_clip_for_each_speaker_is_enough_to_weigh_on(tmp_path, voices):
    rows = []
    for number in range(8):
        for take, split in ((1, "train"),) if number < 5 else ((1, "enrol"), (2, "test")):
            paths = sorted(voices.glob(f"s0{number}/*_{take}.wav"))
            rows.append((tmp_path / f"{number}_{take}.wav", f"s0{number}", "", split))
            soundfile.write(rows[-1][0], np.hstack([soundfile.read(x)[0] for x in paths]), RATE)
    corpus = f"data=as_is corpus=manifest corpus.root={manifest(tmp_path / 'm.csv', rows)}"
    members = "model.members=['gmm_ubm model.mixtures=8','gmm_ubm model.mixtures=16']"
    run = train(tmp_path / "run", f"model=fusion task=verification {corpus} {members}")
    assert metric(run, "eer") < 20


def test_a_majority_mends_each_word_and_a_useless_member_has_no_vote():
    assert vote(["a x c d", "a b c", "y a b c d"], [0.34, 0.33, 0.33]) == "a b c d"
    assert vote(["", "a", "a"], [0.6, 0.2, 0.2]) == ""
    assert Weights.for_votes(np.array([5, 5, 90]), 100).shares == pytest.approx([0.5, 0.5, 0])


def test_a_fusions_scores_come_from_its_members_as_they_would_run_alone(tmp_path, voices):
    members = ["gmm_ubm", "coil_tuned"]
    run = train(
        tmp_path / "both", f"{FUSION} task=verification model.members=[{','.join(members)}]"
    )
    alone = [
        pd.read_csv(train(tmp_path / x, f"model={x} data=digits1") / "scores.csv") for x in members
    ]
    weights = Weights(**Checkpoint.load(run).shared["weights"])
    expected = weights.fused(np.array([each["score"] for each in alone])[..., None]).ravel()
    np.testing.assert_allclose(pd.read_csv(run / "scores.csv")["score"], expected, atol=1e-6)

    moved = package.load(shutil.move(run, tmp_path / "moved"))
    assert metric(package.evaluate(moved, out=tmp_path / "again").path, "eer") == metric(
        moved.path, "eer"
    )
    moved.enroll("new", sorted(voices.glob("s07/*_[12].wav")))
    own, other = (
        [moved.verify("new", x).score for x in voices.glob(f"{y}/*_4.wav")] for y in ("s07", "s05")
    )
    assert np.median(own) > moved.threshold(name="new") > np.median(other)


@pytest.mark.slow
@pytest.mark.parametrize(
    "more", ["data=digits1", "data=digits4 data.strings=10", "data.validate=false"]
)
def test_words_are_recognised_by_members_with_their_own_front_ends(tmp_path, voices, more):
    members = "model.members=[hmm,'hmm frontend=plp frontend.select=30',gmm_ubm]"
    run = package.train(*TINY, FUSION, more, members, out=tmp_path)
    assert metric(run.path, "wer") < 25 and run.recognize(voices / "s00/7_1.wav") == "7"
    assert record(run.path)["settings"]["model.configs.hmm-2.frontend._target_"].endswith("Plp")


@pytest.mark.slow
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("task", ["recognition", "verification"])
def test_shuffled_labels_give_chance_with_folds_augmentation_and_fusion(
    tmp_path, voices, task, shuffled
):
    columns = list(zip(*voice_rows(voices, digits="01234"), strict=True))
    if shuffled:
        place = 2 if task == "recognition" else 1
        columns[place] = np.random.default_rng(0).permutation(columns[place])
    table = manifest(tmp_path / "m.csv", zip(*columns, strict=True))
    run = tmp_path / "run"
    asked = [f"task={task} data.folds=2 augment=standard augment.copies=1 corpus=manifest"]
    members = f"[pretrained,'gmm_ubm model.mixtures=8',{TINY_NET}]"
    package.train(FUSION, *asked, **{"corpus.root": table, "model.members": members, "out": run})
    error, chance = (metric(run, "wer"), 80) if task == "recognition" else (metric(run, "eer"), 50)
    assert abs(error - chance) < 13 if shuffled else error < chance / 2


def test_the_default_members_are_those_installed(sorilab, workplace, monkeypatch):
    assert member_configs._default_members("verification")[0] == "pretrained"
    for module in ("hub", "weights"):
        monkeypatch.setattr(f"sorilab.downloads.{module}.find_spec", lambda name: None)
    outcome = sorilab("train", *TINY, *FUSION.split(), "task=verification", "out=a")
    assert outcome.code == 0 and "SORILAB_WEIGHTS" in outcome.err
    assert outcome.err.count("without the encoder campplus") == 1


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("model.members=[hmm]", "two members or more"),
        ("model.members=[hmm,hnn]", "no model 'hnn'"),
        ("model.members=[hmm,fusion]", "member of a fusion"),
        ("model.members=[hmm,'hmm seed=1']", "can set only"),
        ("model.members=[hmm,'hmm frontend=raw']", "cannot use that front-end"),
        ("model.members=[hmm,'hmm model.states=-1']", "model.states=-1 should be"),
        ("frontend=plp", "give a member its own"),
    ],
)
def test_mistakes(sorilab, workplace, asked, message):
    assert sorilab("train", *TINY, *FUSION.split(), asked).refused(message)
