import numpy as np
import pytest
from making import clip, fitted, metric, train

from sorilab.callbacks import Resegmentation
from sorilab.models import Hcnn
from sorilab.models.clustering import lbg_codebook
from sorilab.models.hcnn.predictors import control_codes
from sorilab.models.trellis.blocks import even_states

TURNS = (0.3, 1.6, -1.0)


def switching(random, turns=TURNS, text="a"):
    """A point on a circle whose speed changes twice. No single frame shows which part it is in."""
    lengths = random.integers(12, 40, 3)
    angles = random.uniform(0, 6) + np.cumsum(np.repeat(turns, lengths))
    frames = np.column_stack([np.cos(angles), np.sin(angles)])
    return clip(random.normal(frames, 0.03), text), np.cumsum(lengths)[:2]


def test_control_codes_are_those_of_table_one():
    table = control_codes(8)
    assert table.shape == (8, 9) and table[2].tolist() == [-1, -1, 1, 1, -1, -1, -1, -1, -1]


def test_joint_minimisation_finds_where_the_dynamics_switch():
    random = np.random.default_rng(0)
    clips, switches = zip(*(switching(random) for _ in range(40)), strict=True)
    model, _ = fitted(Hcnn(states=3, silence_states=0), clips, [Resegmentation()])
    found = [np.flatnonzero(np.diff(path)) + 1 for path in model.align(clips)]
    assert np.abs(np.array(found) - switches).max() <= 1


def test_resegmentation_never_raises_the_error():
    class Watched(Resegmentation):
        def on_train_epoch_start(self, trainer, pl_module):
            stage = pl_module.stage
            super().on_train_epoch_start(trainer, pl_module)
            scores = stage.predictors.scores(stage.frames, np.arange(3))
            before, after = (
                np.concatenate(x) for x in (stage.paths, stage.segmentation or stage.paths)
            )
            gains.append(
                sum(scores[after, np.arange(len(after))] - scores[before, np.arange(len(after))])
            )

    random, gains = np.random.default_rng(1), []
    fitted(
        Hcnn(states=3, silence_states=0, epochs=8),
        [switching(random)[0] for _ in range(20)],
        [Watched()],
    )
    assert min(gains) >= -1e-3 and max(gains) > 10


def test_without_the_callback_the_first_segmentation_stays():
    clips = [switching(np.random.default_rng(2))[0]]
    model, _ = fitted(Hcnn(states=3, silence_states=0, epochs=4), clips)
    assert np.array_equal(model.stage.paths[0], even_states(clips[0], ["a"], model.inventory))


def test_weighted_distance_is_indifferent_to_the_features_scales():
    random = np.random.default_rng(3)
    clips = [switching(random)[0] for _ in range(5)]
    errors = {}
    for distance in ("weighted", "euclidean"):
        for scale in (1, 1000):
            own = [clip(each.frames * [1, scale]) for each in clips]
            _, curves = fitted(Hcnn(states=3, silence_states=0, epochs=5, distance=distance), own)
            errors[distance, scale] = curves["predictors"][-1]["error_energy"]
    assert np.isclose(errors["weighted", 1], errors["weighted", 1000], rtol=1e-3)
    assert np.isfinite(errors["euclidean", 1000])
    assert not np.isclose(errors["euclidean", 1], errors["euclidean", 1000], rtol=1e-3)


def test_discriminative_epochs_widen_the_margin_between_similar_words():
    random = np.random.default_rng(4)
    clips = [
        switching(random, turns, text)[0]
        for turns, text in [(TURNS, "a"), ((0.3, 1.4, -1), "b")] * 15
    ]
    margins = []
    for epochs in (0, 4):
        settings = {
            "states": 3,
            "silence_states": 0,
            "epochs": 10,
            "keep": 0.1,
            "discriminative_rate": 0.01,
        }
        model, _ = fitted(Hcnn(**settings, discriminative_epochs=epochs), clips, [Resegmentation()])
        model.enrolled = {"a": {}, "b": {}}
        margins.append(np.mean(np.subtract(*model.score(clips).T) * ([1, -1] * 15)))
    assert margins[1] > 1.5 * margins[0] > 0


def test_lbg_finds_separated_clusters():
    random = np.random.default_rng(0)
    centres = np.array([[0, 0], [0, 9], [20, 0], [20, 9], [50, 4]])
    codebook = lbg_codebook(random.normal(np.repeat(centres, 200, axis=0), 0.3), 5)
    assert sorted(codebook.round().tolist()) == centres.tolist()


@pytest.mark.slow
def test_every_fsdd_clip_is_long_enough_for_eight_states(shared, tmp_path):
    corpus = f"corpus=fsdd corpus.root={shared / 'corpora/fsdd'}"
    assert metric(train(tmp_path, f"model=vq_hmm data=digits1 {corpus}"), "accuracy") > 90


def test_the_literal_hcnn_hears_and_predicts_the_frames_as_they_are():
    clips = [switching(np.random.default_rng(5))[0]]
    settings = {"scale_inputs": False, "scale_targets": False, "learning_rate": 0.009}
    model, _ = fitted(Hcnn(states=3, silence_states=0, epochs=1, **settings), clips)
    frames = clips[0].frames
    np.testing.assert_array_equal(model.observe(clips[0])[1:], np.hstack([frames[:-1], frames[1:]]))
    np.testing.assert_allclose(model.learnt.predictors.precisions[0], 1 / frames.var(0), rtol=1e-4)
