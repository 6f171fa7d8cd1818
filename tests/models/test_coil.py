import numpy as np
import pytest
from making import clip, fitted, manifest, metric, train, voice_rows

from sorilab.corpora import read_synthetic
from sorilab.data import Example, Goal
from sorilab.data.clips import make_clips
from sorilab.frontends import Continuant
from sorilab.kernels.simd import with_bias
from sorilab.models import ContinuantMlp
from sorilab.models.coil.detector import detect
from sorilab.models.coil.enrolment import SpeakerNetTraining, alternating
from sorilab.models.model import Context
from sorilab.runs.fitting import Fitter
from sorilab.runtime.rejection import REJECTED

VERIFY = Goal("speaker", True)


def test_the_detector_tells_continuants_of_unseen_speakers():
    frontend, classes = Continuant(window_ms=30), [["a"], ["i"], ["o", "u"]]
    clips = make_clips([Example.of(x) for x in read_synthetic(8, 4).utterances], frontend, "mean")
    model = ContinuantMlp(continuant_phones=classes)
    model.bind(Context(VERIFY, frontend, 0, {}))
    Fitter().run(model, model.learn(clips[:240], []))
    right = []
    for each in clips[240:]:
        labels = detect(model.learnt.detector, [each], frontend)
        right.append(labels[0] == -1)
        for label, start, end in each.example.phones:
            right += [
                labels[round(50 * (start + end)) - 1] == n
                for n, x in enumerate(classes)
                if label in x
            ]
    assert np.mean(right) > 0.8


def test_a_net_stops_at_its_goal_and_one_that_cannot_goes_on():
    random = np.random.default_rng(0)
    patterns = with_bias(
        random.normal([[1]] * 20 + [[-1]] * 20, 0.1, (40, 50)).astype(np.float32) / 3
    )
    orders = [alternating(np.arange(20), rivals) for rivals in (np.arange(20, 40), np.arange(20))]
    stage = SpeakerNetTraining(
        "nets", patterns, orders, random.spawn(2), 50, 2, 1.0, 1.0, 0.01, 200
    )
    Fitter().run(ContinuantMlp(), [stage])
    assert stage.epochs_run[0] < 200 == stage.epochs_run[1]
    assert stage.rule.error_energy[0] <= 0.01 < stage.rule.error_energy[1]


def test_a_cohort_is_the_nearest_speakers_and_a_stranger_to_it_is_rejected():
    random = np.random.default_rng(0)
    places = {f"s{n}": 4 * np.eye(6)[n] for n in range(6)}

    def voice(place, name=""):
        return clip(random.normal(place, 0.3, (60, 6)), speaker=name)

    background = [voice(place, name) for name, place in places.items()]
    model, _ = fitted(ContinuantMlp(cohort=2, continuants=1, epochs=30), background, goal=VERIFY)
    own, far_away = places["s0"] + places["s1"], places["s4"] + places["s5"]
    Fitter().run(model, model.enrol({"new": [voice(own)]}))
    assert np.flatnonzero(model.enrolled["new"]["cohort"][0]).tolist() == [0, 1]
    accepted, refused = model.score([voice(own), voice(far_away)])[:, 0]
    assert accepted > 0.5 and refused == REJECTED


def test_coil_is_mlp_with_both_callbacks(tmp_path):
    small = "data.strings=4 trainer.max_epochs=20"
    named = train(tmp_path / "a", f"model=coil {small}")
    spelt = train(tmp_path / "b", f"model=mlp callbacks=[pattern_lr,pattern_omission] {small}")
    plain = train(tmp_path / "c", f"model=mlp {small}")
    assert (named / "scores.csv").read_text() == (spelt / "scores.csv").read_text()
    assert metric(named, "updates") < metric(plain, "updates")


@pytest.mark.parametrize("shuffled", [False, True])
def test_shuffled_speaker_labels_give_chance(tmp_path, voices, shuffled):
    paths, speakers, texts, splits = zip(*voice_rows(voices, digits="0123456789"), strict=True)
    speakers = np.random.default_rng(0).permutation(speakers) if shuffled else speakers
    table = manifest(tmp_path / "m.csv", zip(paths, speakers, texts, splits, strict=True))
    run = train(
        tmp_path / "run", f"model=coil_tuned data=as_is corpus=manifest corpus.root={table}"
    )
    assert 38 < metric(run, "eer") < 62 if shuffled else metric(run, "eer") < 20


def test_words_that_share_no_continuant_are_told_apart():
    random = np.random.default_rng(0)
    said = dict(zip("abc", np.eye(3), strict=True))
    clips = [clip(random.normal(said[x], 0.05, (30, 3)), x) for x in "abc" * 4]
    model, _ = fitted(ContinuantMlp(continuants=3, epochs=20), clips)
    Fitter().run(model, model.enrol({x: clips[n::3] for n, x in enumerate("abc")}))
    assert model.transcribe(clips) == [*"abc" * 4]
