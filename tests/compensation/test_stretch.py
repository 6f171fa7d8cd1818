import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from making import QUICK_DATA, RATE, TINY, clip, metric, train

from sorilab import load
from sorilab.compensation.interpolation import stretch, stretched, stretched_clips
from sorilab.compensation.stretch import best_classes, fit_classes
from sorilab.corpora import read_folder
from sorilab.corpora.inspection import usable_corpus
from sorilab.data import Clip, Example, FastSpeech, Goal
from sorilab.data.clips import make_clips
from sorilab.frontends import Mfcc, Raw
from sorilab.models.model import Context
from sorilab.runs.preparation import split_corpus
from sorilab.runs.running import read_corpus
from sorilab.runs.system import System
from sorilab.stored.checkpoint import Checkpoint, load_checkpoint

FAST = "model=hmm data=fast_speech data.strings=6 data.length=5"


@pytest.mark.parametrize("seed", range(10))
def test_the_threshold_trellis_matches_brute_force(seed):
    local = np.random.default_rng(seed).normal(size=(8, 4))
    paths = [
        np.searchsorted(cuts, range(8), "right") for cuts in itertools.combinations(range(1, 8), 3)
    ]
    assert (
        best_classes(local).tolist() == max(paths, key=lambda x: local[range(8), x].sum()).tolist()
    )


@pytest.mark.parametrize("seed", range(10))
def test_the_objective_never_falls_and_is_what_the_classes_score(seed):
    random = np.random.default_rng(seed)
    rates = random.integers(40, size=150) / 4
    table = random.normal(size=(150, 8)) - np.abs(np.arange(8) - 0.7 * rates[:, None]) / 3
    found = fit_classes(rates, table, 5)
    assert np.diff(found.objectives).min() >= 0 and np.diff(found.choices).min() >= 0
    chosen = found.choices[np.searchsorted(found.thresholds, rates)]
    assert table[range(150), chosen].sum() == pytest.approx(found.objectives[-1])


def test_known_classes_are_recovered():
    rates = np.arange(30.0)
    best = np.select([rates < 4, rates < 21], [0, 2], 5)
    found = fit_classes(rates, -np.abs(np.arange(6) - best[:, None]), 3)
    assert (found.thresholds.tolist(), found.choices.tolist()) == ([3.5, 20.5], [0, 2, 5])


def test_interpolations_rank_as_theory_says_on_a_smooth_curve():
    true = np.sin(np.linspace(0, 30, 90))[:, None]
    kinds = ("sinc", "linear", "copy")
    errors = [
        np.abs(stretch(np.sin(np.linspace(0, 30, 50))[:, None], 1.8, x) - true)[8:-8].max()
        for x in kinds
    ]
    assert errors[0] < 0.02 < errors[1] < 0.06 < errors[2] < 0.35


def test_deltas_are_taken_after_stretching():
    analysis = np.arange(40, dtype=np.float32)[:, None].repeat(2, axis=1)
    longer = stretched(Clip(clip([[0]]).example, analysis, analysis), 2, "linear", Mfcc(delta=True))
    np.testing.assert_allclose(longer.frames[5:-5, 1], 39 / 79, atol=1e-5)


@pytest.mark.slow
def test_stretching_helps_fast_speech_and_is_stored(tmp_path, sorilab):
    plain, helped = train(tmp_path / "a", f"{FAST} compensation=none"), train(tmp_path / "b", FAST)
    assert metric(helped, "wer", "fast") < 0.8 * metric(plain, "wer", "fast")
    sorilab("evaluate", f"run={helped}", f"out={tmp_path}/c")
    sorilab("evaluate", f"run={plain}", "compensation=stretch", f"out={tmp_path}/d")
    assert len({(tmp_path / name / "scores.csv").read_text() for name in "bcd"}) == 1
    # Scoring validation data in place of the test split leaves what was learnt as it was.
    blind = train(tmp_path / "e", f"{FAST} split=val")
    learnt = [load_checkpoint(x / "model.ckpt")["compensation"] for x in (helped, blind)]
    assert all(np.array_equal(learnt[0][key], learnt[1][key]) for key in ("thresholds", "factors"))
    sorilab("evaluate", f"run={plain}", "compensation=richardson", f"out={tmp_path}/f")
    assert metric(tmp_path / "f", "wer", "fast") < metric(plain, "wer", "fast")


def test_two_models_differ_in_how_long_their_states_last(tmp_path):
    run = train(
        tmp_path,
        f"model=hmm data=fast_speech {QUICK_DATA['fast_speech']} "
        "data.train_on=both compensation=two_models model.states=3",
    )
    slower, faster = load_checkpoint(run / "model.ckpt")["compensation"]["models"]
    assert slower["stay"][3:].mean() > faster["stay"][3:].mean()


@pytest.mark.slow
def test_a_verifier_stretches_fast_speech_more_and_verify_does_as_the_test_did(tmp_path, voices):
    asked = "model=gmm_ubm data=fast_speech data.length=3 compensation=stretch"
    run = train(tmp_path, f"{asked} corpus=folder corpus.root={voices}")
    system = System.restored(Checkpoint.load(run))
    data = split_corpus(system, read_corpus(system.config))
    example = data.splits.test["fast"].examples[0]
    (fast,) = make_clips([example], system.frontend, "mean")
    assert system.compensation.prepared([fast])[0].length > fast.length
    scores = pd.read_csv(run / "scores.csv").query("target == 1").set_index("utterance")["score"]
    samples = example.render(RATE)[0]
    verdict = load(run).verify(example.speaker, samples, RATE, threshold=0)
    assert verdict.score == pytest.approx(scores[example.name], abs=1e-3)


def test_waveforms_are_slowed_at_their_own_pitch(voices):
    example = Example.of(usable_corpus(read_folder(voices)).utterances[0])
    (plain,) = make_clips([example], Raw(), "mean")
    (slow,) = stretched_clips([plain], [1.5], "linear", Context(Goal("text"), Raw(), 0, {}))
    peaks = [scipy.signal.welch(x.frames[:][:, 0], nperseg=512)[1].argmax() for x in (plain, slow)]
    assert slow.length == round(1.5 * plain.length) and abs(peaks[0] - peaks[1]) <= 1


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("data.validate=false", "fitted to validation trials"),
        ("compensation.objective=likelihood", "objective=likelihood needs a decoder"),
        ("compensation=richardson", "compensation=richardson needs a decoder"),
    ],
)
def test_a_verifier_refuses_a_stretch_that_it_cannot_fit(sorilab, tmp_path, more, message):
    asked = ["model=gmm_ubm", "data=digits1", "compensation=stretch", more]
    assert sorilab("train", *TINY, *asked, f"out={tmp_path}").refused(message)


def test_training_on_either_speed_hears_no_recording_at_both(voices):
    data = FastSpeech(train_on="either")
    data.bind(usable_corpus(read_folder(voices)), Goal("text"))
    data.setup()
    normal, fast = (
        {x.name for each in data.splits.train if each.condition == name for x in each.sources}
        for name in ("normal", "fast")
    )
    assert len(normal) == len(fast) > 0 and normal.isdisjoint(fast)
