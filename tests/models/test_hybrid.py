import numpy as np
import pytest
from making import TINY, clip, fitted, metric, record, train

import sorilab as package
from sorilab.callbacks import Resegmentation
from sorilab.models import HybridMlp

HYBRID = "model=mlp callbacks=resegmentation task=recognition"


def test_resegmentation_finds_states_of_unequal_length():
    random = np.random.default_rng(0)
    lengths = random.integers(6, 30, (60, 3))
    clips = [clip(random.normal(np.repeat(np.eye(3), own, axis=0), 0.1)) for own in lengths]
    settings = {"states": 3, "silence_states": 0, "context": 0, "hidden": 7}
    model, _ = fitted(HybridMlp(**settings, gaussian_rounds=0), clips, [Resegmentation()])
    assert np.array_equal([np.bincount(path) for path in model.align(clips)], lengths)
    # Posteriors are likelihoods times priors, and sum to one.
    emitter = model.emitter()
    scores = emitter.scores(model.observe(clips[0]), np.arange(3))
    np.testing.assert_allclose(np.exp(emitter.log_priors) @ np.exp(scores / 3), 1, rtol=1e-4)


def test_gaussians_find_the_boundaries_before_the_net_is_trained():
    random = np.random.default_rng(0)
    lengths = random.integers([4, 30, 8], [8, 40, 12], (60, 3))
    clips = [clip(random.normal(np.repeat(np.eye(3), own, axis=0), 0.1)) for own in lengths]
    for rounds, shares in ((8, lengths.sum(axis=0) / lengths.sum()), (0, 1 / 3)):
        model = HybridMlp(states=3, silence_states=0, context=0, hidden=7, gaussian_rounds=rounds)
        priors = np.exp(fitted(model, clips, [])[0].emitter().log_priors)
        np.testing.assert_allclose(priors, shares, atol=0.02)


@pytest.mark.slow
def test_the_mlp_with_resegmentation_is_the_hybrid_and_decodes_connected_words(tmp_path, voices):
    more = "data=digits4 data.strings=12 model.hidden=63 +model.context=1"
    run = train(tmp_path / "a", f"{HYBRID} {more}")
    other = train(tmp_path / "b", f"model=mlp_hmm {more.replace('+', '')}")
    assert (run / "scores.csv").read_text() == (other / "scores.csv").read_text()
    assert record(run)["settings"]["frontend"] == "mfcc" and metric(run, "wer") < 25
    assert [x.word for x in package.load(run).align(voices / "s00/3_1.wav", "3")] == ["3"]


def test_the_pattern_callbacks_save_updates(tmp_path):
    callbacks = "callbacks=[resegmentation,pattern_lr,pattern_omission]"
    plain = train(tmp_path / "a", f"{HYBRID} data=digits1 model.epochs=4")
    ruled = train(
        tmp_path / "b", f"model=mlp task=recognition data=digits1 model.epochs=4 {callbacks}"
    )
    assert metric(ruled, "updates") < metric(plain, "updates")


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("model=mlp callbacks=resegmentation", "task=recognition"),
        ("model=mlp_hmm task=verification", "task=recognition"),
        (f"{HYBRID} model.cohort=3", "this is model=mlp_hmm. There is no setting 'model.cohort'"),
    ],
)
def test_what_the_hybrid_cannot_do_is_refused(sorilab, tmp_path, asked, message):
    assert sorilab("train", *TINY, *asked.split(), f"out={tmp_path}").refused(message)


@pytest.mark.slow
def test_it_recognises_unseen_speakers_of_asc(shared, tmp_path):
    corpus = f"corpus=asc corpus.root={shared / 'corpora/asc'}"
    assert metric(train(tmp_path, f"{HYBRID} data=digits1 {corpus}"), "accuracy") >= 97
