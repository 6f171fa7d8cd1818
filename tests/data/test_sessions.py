"""Sessions, devices and trial lists."""

import random
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from making import RATE, as_format_1, manifest, metric, record, train, voice_rows

import sorilab as package
from sorilab.corpora import Corpus, Utterance
from sorilab.data import DataModule, Goal
from sorilab.data.splits import examples_of
from sorilab.results.detection import equal_error_rate
from sorilab.runs.scorer import SystemScorer
from sorilab.runtime.audio.examples import AudioFacts
from sorilab.runtime.recordings import as_recording
from sorilab.runtime.thresholds import HeldOut

GOALS = [Goal("speaker", open_set=True), Goal("speaker"), Goal("text")]
GMM = "model=gmm_ubm model.mixtures=16 model.channel=kept corpus=manifest corpus.root="


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("folds", [{}, {"folds": 2, "fold": 1}])
def test_no_session_of_a_returning_speaker_is_on_two_sides(seed, goal, folds):
    draw, utterances = random.Random(seed), []
    for speaker in range(4 if goal.classes == "text" else 9):
        for session in range(draw.randint(4, 6)):
            for word in draw.choices("abc", k=6):
                name = str(len(utterances))
                facts = AudioFacts(name, 8000, 1, 1)
                utterances.append(
                    Utterance(
                        Path(name),
                        f"s{speaker}",
                        word,
                        name=name,
                        audio=facts,
                        session=str(session),
                    )
                )
    data = DataModule(seed=seed, **folds)
    data.bind(Corpus(utterances), goal)
    data.setup()
    assert data.splits.val
    for conditions in (data.splits.val, data.splits.test):
        (condition,), sides = conditions.values(), defaultdict(set)
        for side, own in enumerate([condition.enrol + data.splits.train, examples_of(conditions)]):
            for each in own:
                sides[each.speaker, each.sources[0].session].add(side)
        assert max(map(len, sides.values())) == 1


@pytest.fixture
def sittings(voices, tmp_path):
    """Each take is a session; odd speakers change their device for the last."""
    rows = [
        (
            path,
            speaker,
            text,
            path.stem[-1],
            "b" if path.stem[-1] == "4" and int(speaker[1:]) % 2 else "a",
        )
        for path, speaker, text, _ in voice_rows(voices, digits="01234")
    ]
    return manifest(tmp_path / "m.csv", rows, "path,speaker,text,session,device")


def test_a_table_says_what_enrolment_and_test_share(sittings, tmp_path, sorilab):
    run = train(tmp_path / "run", f"data=as_is {GMM}{sittings}")
    assert "of different sessions" in sorilab("compare", run).out
    trials = pd.read_csv(run / "scores.csv")
    changed = trials["speaker"].str[1:].astype(int) % 2 == 1
    assert (trials["same_device"] == ~changed).all()
    other = equal_error_rate(
        trials["score"][changed].to_numpy(), trials["target"][changed].to_numpy() == 1
    )
    assert metric(run, "eer_other_device") == pytest.approx(other)
    validated = pd.read_csv(run / "validation.csv")
    threshold = HeldOut.of(validated["score"], validated["target"]).threshold()
    targets = trials["target"] == 1
    assert metric(run, "misses") == pytest.approx(
        100 * (trials["score"][targets] <= threshold).mean()
    )
    assert metric(run, "false_accepts") == pytest.approx(
        100 * (trials["score"][~targets] > threshold).mean()
    )
    sittings.write_text(sittings.read_text().replace(",4,", ",1,"))
    assert sorilab("train", "data=as_is", *f"{GMM}{sittings}".split(), f"out={run}").refused(
        "corpus changed"
    )


def test_a_run_from_before_sessions_is_evaluated_on_its_own_split(sittings, tmp_path):
    sittings.write_text(sittings.read_text().replace(",1,a", ",9,a"))
    run = train(tmp_path / "run", f"data=as_is data.sessions=false {GMM}{sittings}")
    stored = package.load(as_format_1(run, "data.sessions"))
    assert (
        record(package.evaluate(stored, out=tmp_path / "b").path)["trials"] == record(run)["trials"]
    )
    assert "unknown" in package.compare(run).attrs["notes"][0]


def test_a_test_far_worse_than_validation_is_warned_of(voices, tmp_path, sorilab):
    rows = voice_rows(
        voices, lambda s, t: "train" if s < 3 else "test" if t == 4 else "enrol", "01234"
    )
    swapped = [(a, f"s0{3 + int(b[1:]) % 5}" if d == "test" else b, c, d) for a, b, c, d in rows]
    table = manifest(tmp_path / "m.csv", swapped)
    assert (
        "validation promised"
        in sorilab("train", "data=as_is", *f"{GMM}{table}".split(), f"out={tmp_path}/run").err
    )


def test_a_trial_list_is_run_as_listed_in_either_form(voices, tmp_path):
    table, draw = manifest(tmp_path / "m.csv", voice_rows(voices)), random.Random(0)
    names = [f"s0{s}/{d}_{t}.wav" for s in (5, 6, 7) for d in "01" for t in (1, 2)]
    pairs = draw.sample([(a, b) for a in names for b in names if a != b], 60)
    lists = {
        "vox": [f"{int(a[:3] == b[:3])} {a} {b}" for a, b in pairs],
        "kaldi": [f"{a[:-4]}\t{b[:-4]} {'non' * (a[:3] != b[:3])}target" for a, b in pairs],
    }
    found = []
    for name, lines in lists.items():
        (tmp_path / f"{name}.txt").write_text("\n".join(lines))
        run = train(tmp_path / name, f"data=trials data.trials={tmp_path}/{name}.txt {GMM}{table}")
        found.append(pd.read_csv(run / "scores.csv").set_index(["enrolment", "utterance"]))
    assert sorted(found[0].index) == sorted(pairs) and found[0].equals(found[1])
    assert list(found[0]["target"]) == [a[:3] == b[:3] for a, b in found[0].index]

    def as_clip(name):
        return as_recording(soundfile.read(voices / name, dtype="float32")[0][None], RATE)

    one, other = pairs[0]
    scorer, (enrolled, tested) = SystemScorer.of_run(run), map(as_clip, (one, other))
    score = scorer.score([tested], [*scorer.enrol({"one": [enrolled]}).values()])
    assert score.item() == pytest.approx(found[0]["score"][one, other], abs=1e-3)
    splits = pd.read_csv(run / "split.csv")
    assert set(splits["speaker"][splits["split"] == "train"]) == {f"s0{n}" for n in range(5)}
    again = package.evaluate(
        run, "data=trials", f"data.trials={tmp_path}/vox.txt", out=tmp_path / "again"
    )
    np.testing.assert_allclose(metric(again.path, "eer"), metric(run, "eer"))


def test_every_bad_trial_is_named(voices, tmp_path, sorilab):
    table = manifest(tmp_path / "m.csv", voice_rows(voices))
    lines = [
        "1 s05/0_1 s06/0_1",
        "1 s05/0_1 s05/0_1",
        "0 s05/0_1 gone",
        "0 0_1 s05/0_1",
        "what is this",
    ]
    (tmp_path / "trials").write_text("\n".join(lines))
    command = f"train data=trials data.trials={tmp_path}/trials {GMM}{table} out={tmp_path}/run"
    assert sorilab(*command.split()).refused(
        "1: marked target", "2: leakage", "3: 'gone' is not", "4: '0_1' fits 8", "5: a trial is"
    )
