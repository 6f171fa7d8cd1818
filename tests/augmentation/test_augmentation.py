import numpy as np
import pytest
import scipy.signal
import soundfile
import torch
from making import QUICK_NET, QUICK_TCRESNET, RATE, TINY, hiss, metric, record, train, vowel

import sorilab as package
from sorilab import augmentation
from sorilab.augmentation.kinds import Reverberation
from sorilab.corpora import read_synthetic
from sorilab.data import Goal, NearFar
from sorilab.data.near_far import Room
from sorilab.data.splits import examples_of
from sorilab.runtime.audio.effects import ColouredNoise, Filter, Gain, Speed, speech_power

KINDS = "AddNoise", "AddRoom", "ChangeChannel", "ChangeGain", "ChangeSpeed"
UBM = "model=gmm_ubm model.mixtures=8 model.epochs=8 data=digits1"


def everything(**counts):
    nodes = {name: {"_target_": f"sorilab.augmentation.{name}"} for name in KINDS}
    return augmentation.Augmenter.of(nodes | counts, seed=0)


def test_copies_stay_on_their_side_and_share_no_room_or_noise_with_a_test():
    data, goal = NearFar(train_utterances=12, rooms=4, length=4, snr=10), Goal("speaker", True)
    data.bind(read_synthetic(8, 4), goal)
    data.setup()
    plain, splits = data.splits, everything(copies=3, enrol_copies=2).applied(data.splits, goal)
    assert len(splits.train) == 4 * len(plain.train) == len({each.key for each in splits.train})
    assert {each.original or each for each in splits.train} == set(plain.train)
    for role in ("val", "test"):
        for name, condition in getattr(splits, role).items():
            before = getattr(plain, role)[name]
            assert condition.examples == before.examples and len(condition.enrol) == 3 * len(
                before.enrol
            )
            assert {(x.original or x, x.speaker) for x in condition.enrol} == {
                (x, x.speaker) for x in before.enrol
            }
    tested = [effect for each in examples_of(splits.test) for effect in each.effects]
    added = [x for each in splits.train if each.original for x in each.effects[1:]]
    rooms = {each.layout for each in added if isinstance(each, Reverberation)}
    assert rooms and rooms.isdisjoint(each.layout for each in tested if isinstance(each, Room))
    seeds = {each.seed for each in added if hasattr(each, "seed")}
    assert seeds and seeds.isdisjoint(getattr(each, "seed", None) for each in tested)
    for each in (x for x in splits.train if x.original):
        sped = any(isinstance(effect, Speed) for effect in each.effects)
        assert (each.speaker != each.original.speaker) == sped and not (sped and each.near)


def test_each_effect_does_what_it_says():
    tone, noise = vowel(1.0, pitch=200)[None], hiss(4, 0.1)[None]
    added = ColouredNoise(12, 1.5, 0).apply(tone, RATE) - tone
    assert 10 * np.log10(speech_power(tone, RATE) / added.var()) == pytest.approx(12, abs=0.01)
    assert Gain(-20).apply(tone, RATE).max() == pytest.approx(tone.max() / 10)
    faster = Speed(1.1).apply(tone, RATE)[0]
    assert np.abs(np.fft.rfft(faster, RATE)).argmax() == 220 and len(faster) == pytest.approx(
        RATE / 1.1, abs=1
    )

    def gains_db(effect):
        before, after = (
            scipy.signal.welch(x[0], RATE)[1] for x in (noise, effect.apply(noise, RATE))
        )
        return 10 * np.log10(after / before)

    assert gains_db(Filter((6, 6, 0, -9, -9), False))[[3, -3]] == pytest.approx([6, -9], abs=0.2)
    line = gains_db(Filter((0, 0), True))
    assert abs(line[20]) < 1 and line[100] < -40
    click = np.eye(1, RATE, 1000, np.float32).repeat(2, axis=0)
    echo = Reverberation(1, True, 0).apply(click, RATE)
    assert echo.shape == click.shape and np.square(echo[0]).sum() == pytest.approx(1, rel=1e-3)
    assert 1000 <= np.abs(echo[0]).argmax() <= 1020 and np.square(echo[0, 1400:]).sum() > 0.05


@pytest.mark.parametrize(("mask", "axis"), [("TimeMask", 1), ("FrequencyMask", 0)])
def test_a_mask_zeroes_whole_stretches_within_its_share(mask, axis):
    random, masking = np.random.default_rng(0), getattr(augmentation, mask)(share=0.2, count=1)
    masked = [masking(torch.ones(50, 50), random).numpy() for _ in range(200)]
    assert all((x.min(axis=axis) == x.max(axis=axis)).all() for x in masked)
    assert {int((x.min(axis=axis) == 0).sum()) for x in masked} == set(range(11))


def test_noise_in_training_helps_in_noise(tmp_path):
    asked = "model=hmm data=digits1 data.snr=0"
    plain = train(tmp_path / "a", asked)
    helped = train(tmp_path / "b", f"{asked} augment=noise augment.noise.snr_db=[-3,10]")
    assert metric(helped, "wer", "snr0") < 0.75 * metric(plain, "wer", "snr0")
    assert record(plain)["trials"] == record(helped)["trials"]
    assert package.compare(tmp_path, baseline="augment=none")["p"].notna().sum() == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    ["model=coil", "model=vq_hmm", "model=hcnn", f"model=rwcnn_student {QUICK_NET}"],
)
def test_every_family_takes_the_standard_set(tmp_path, model):
    asked = f"{model} data=digits1 trainer.max_epochs=2"
    runs = (
        train(tmp_path / "a", asked),
        train(tmp_path / "b", f"{asked} augment=standard augment.copies=1"),
    )
    assert (runs[0] / "scores.csv").read_text() != (runs[1] / "scores.csv").read_text()
    assert record(runs[1])["settings"]["augment"] == "standard"


@pytest.mark.slow
def test_copies_and_masks_change_what_a_net_hears_but_not_an_epochs_length(tmp_path):
    choices = "none", "noise", "time_mask"
    runs = [train(tmp_path / x, f"{QUICK_TCRESNET} data=digits1 augment={x}") for x in choices]
    assert len({metric(run, "updates") for run in runs}) == 1
    assert len({(run / "metrics.csv").read_text().splitlines()[1] for run in runs}) == 3


@pytest.mark.slow
def test_enrolment_is_augmented_alike_in_training_evaluation_and_use(tmp_path, voices):
    runs = [
        train(tmp_path / x, f"{UBM} augment=[speed,channel] augment.enrol_copies={x}") for x in "02"
    ]
    again = package.evaluate(runs[1], out=tmp_path / "again")
    assert (again.path / "scores.csv").read_text() == (runs[1] / "scores.csv").read_text()
    scores = []
    for run in map(package.load, runs):
        run.enroll("new", sorted(voices.glob("s07/*_1.wav")))
        scores.append(run.verify("new", voices / "s07/1_2.wav").score)
    assert scores[0] != scores[1] and run.speakers() == ["new", *package.load(again).speakers()]


def test_the_users_noise_cannot_be_on_both_sides(tmp_path, sorilab):
    for seed in (0, 1):
        soundfile.write(tmp_path / f"{seed}.wav", hiss(1, 0.1, seed), RATE)
    asked = f"{UBM} augment=noise augment.copies=1 augment.noise.path={tmp_path}/0.wav data.snr=5"
    run = train(tmp_path / "a", f"{asked} data.noise={tmp_path}/1.wav")
    same = [f"data.noise={tmp_path}/0.wav", f"out={tmp_path}/b"]
    assert sorilab("train", *TINY, *asked.split(), *same).refused("also training's")
    assert sorilab("evaluate", f"run={run}", *same).refused("also training's")


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("augment=time_mask", "cannot use time or frequency masks"),
        ("augment.copies=2", "needs an augmentation"),
        ("augment=gain augment.copies=0", "use augment=none"),
        ("augment=speed augment.enrol_copies=1", "needs noise, room"),
        ("augment=gain augment.enrol_copies=1 task=recognition", "is for speakers"),
        ("augment=noise augment.noise.path=gone", "gone"),
    ],
)
def test_augmentation_that_would_do_nothing_is_refused(sorilab, workplace, asked, message):
    assert sorilab("train", *TINY, *f"{UBM} {asked}".split()).refused(message)
