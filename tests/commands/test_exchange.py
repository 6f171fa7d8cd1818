"""`sorilab trials`, `import`, `embed` and `train --like`."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import soundfile
from making import QUICK_TCRESNET, manifest, metric, record, train, voice_rows

import sorilab as package
from sorilab.runtime.recordings import as_recording


@pytest.fixture(scope="module")
def noisy(voices, tmp_path_factory):
    folder = tmp_path_factory.mktemp("noisy")
    rows = [(x, y, "abc"[int(z)].upper()) for x, y, z, _ in voice_rows(voices)]
    corpus = manifest(folder / "m.csv", rows, "path,speaker,label")
    asked = f"task=classification data=as_is corpus=manifest corpus.root={corpus} data.snr=0"
    return train(folder / "run", f"model=linear {asked} data.folds=2")


def exchanged(sorilab, run, folder):
    assert sorilab("trials", run, folder).code == 0
    return pd.read_csv(folder / "trials.csv", dtype=str, keep_default_na=False)


def imported(sorilab, run, answers, out):
    answers.to_csv(file := out.with_suffix(".csv"), index=False)
    return sorilab("import", run, file, "--name", "theirs", "--out", out)


def test_the_audio_is_what_the_run_heard_and_its_own_answers_tie_with_it(noisy, tmp_path, sorilab):
    trials = exchanged(sorilab, noisy, tmp_path / "trials")
    taught = pd.read_csv(tmp_path / "trials/train.csv", dtype=str)
    for fold, own in trials.groupby("fold"):
        assert not {*own["speaker"]} & {*taught[taught["fold"] == fold]["speaker"]}
    models = {fold: package.load(noisy / "folds" / fold) for fold in "01"}
    answers = []
    for trial in trials.itertuples():
        samples, rate = soundfile.read(tmp_path / "trials" / trial.path, dtype="float32")
        # Past `recognize`, which would cut the pauses a second time.
        answers += models[trial.fold]._scorer.transcribe([as_recording(samples[None], rate)])
    given = pd.DataFrame(
        {"Path": str(tmp_path / "trials") + "/" + trials["path"], "hypothesis": answers}
    )
    given["hypothesis"] = given["hypothesis"].str.lower()
    assert imported(sorilab, noisy, given[::-1], tmp_path / "theirs").code == 0
    table = package.compare(noisy, tmp_path / "theirs", baseline="model=theirs")
    assert table["model"].tolist() == ["linear"] * 2 + ["theirs"] * 2
    assert table["difference"].tolist()[:2] == [0, 0] and table["value"].min() < 100
    assert sorilab("compare", noisy, tmp_path / "theirs", "--format", "html").code == 0
    assert sorilab("recognize", tmp_path / "theirs", given["Path"][0]).refused("no model")


def test_missing_extra_and_bad_answers_are_refused(noisy, tmp_path, sorilab):
    trials = exchanged(sorilab, noisy, tmp_path / "trials")
    given, out = trials.assign(hypothesis="A"), tmp_path / "theirs"
    extra = pd.concat([given, given[:1].assign(path="test/0.wav")])
    for answers, cause in (
        (given[1:], "has no answer"),
        (extra, "test/0.wav is no trial"),
        (pd.concat([given, given[:1]]), "answered twice"),
        (given.assign(hypothesis="Z"), "Its classes are A, B, C"),
        (trials, "`hypothesis`"),
        (trials.assign(score_A=1, score_B=0, score_C="nan"), "not finite"),
    ):
        assert imported(sorilab, noisy, answers, out).refused(cause) and not out.exists()
    scored = trials.assign(**{f"score_{x}": (trials["reference"] == x) * 1 for x in "ABC"})
    assert imported(sorilab, noisy, scored, out).code == 0 and metric(out, "uar") == 100
    assert sorilab("trials", noisy, tmp_path / "trials").refused("exists already")


def test_a_verifiers_scores_and_a_recognisers_words_come_in(
    verifier, recogniser, tmp_path, sorilab
):
    trials = exchanged(sorilab, verifier, tmp_path / "claims")
    assert "enrol" in {*pd.read_csv(tmp_path / "claims/train.csv")["split"]}
    given = trials[["path", "claimed"]].assign(score=trials["target"])
    assert imported(sorilab, verifier, given, tmp_path / "a").code == 0
    table = package.compare(verifier, tmp_path / "a", baseline="model=theirs")
    assert table["difference"][0] == pytest.approx(metric(verifier, "eer"))

    trials = exchanged(sorilab, recogniser, tmp_path / "words")
    given = trials[["utterance"]].assign(hypothesis=trials["reference"] + ".")
    assert imported(sorilab, recogniser, given, tmp_path / "b").code == 0
    assert metric(tmp_path / "b", "wer") == 0


def test_trials_of_a_changed_corpus_are_refused(voices, tmp_path, sorilab):
    folder = shutil.copytree(voices, tmp_path / "voices")
    run = train(tmp_path / "run", f"model=linear data=as_is corpus=folder corpus.root={folder}")
    path = folder / pd.read_csv(run / "scores.csv")["path"][0]
    soundfile.write(path, soundfile.read(path)[0] / 2, 16_000)
    assert sorilab("trials", run, tmp_path / "out").refused("has changed")


@pytest.mark.parametrize(
    "asked",
    [
        "model=linear",
        QUICK_TCRESNET,
        f"{QUICK_TCRESNET} task=verification",
        pytest.param("model=ready_verifier", marks=pytest.mark.slow),
        pytest.param("model=fusion model.members=[hmm,linear,pretrained]", marks=pytest.mark.slow),
    ],
)
def test_a_run_and_its_file_give_the_same_embeddings(asked, voices, tmp_path, sorilab):
    run, clips = (
        train(tmp_path / "run", f"{asked} data=digits1"),
        sorted(voices.glob("s00/[01]_1.wav")),
    )
    package.export(run, tmp_path / "m.onnx")
    assert sorilab("embed", tmp_path / "m.onnx", *clips, "--out", tmp_path / "x.npz").code == 0
    stored, rows = np.load(tmp_path / "x.npz"), package.load(run).embed(clips)
    assert stored["paths"].tolist() == [*map(str, clips)] and not np.allclose(*rows)
    np.testing.assert_allclose(stored["embeddings"], rows, atol=0.02 * np.abs(rows).max())
    np.testing.assert_allclose(package.load(run).embed(clips[1]), rows[1], atol=1e-3)


def test_a_model_without_embeddings_says_so(recogniser, voices, tmp_path, sorilab):
    asked = "embed", recogniser, voices / "s00/0_1.wav", "--out", tmp_path / "x.npz"
    assert sorilab(*asked).refused("no embeddings")


def test_a_run_is_repeated_exactly_and_with_overrides(tmp_path, sorilab):
    first = train(
        tmp_path / "a", "model=hmm data=digits1 model.mixtures=2 augment=speed data.snr=5"
    )
    again = sorilab("train", "--like", first, f"out={tmp_path}/b")
    assert (
        "are as in" in again.err and record(tmp_path / "b")["identity"] == record(first)["identity"]
    )
    assert (tmp_path / "b/scores.csv").read_bytes() == (first / "scores.csv").read_bytes()

    other = package.train("model.mixtures=1 augment.copies=1", like=first, out=tmp_path / "c")
    changed = record(other.path)["settings"].items() - record(first)["settings"].items()
    assert dict(changed).keys() == {"model.mixtures", "augment.copies", "out"}
    assert (
        sorilab(
            "train", f"--like={first}", "-m", "model=linear", "seed=1,2", f"out={tmp_path}/d"
        ).code
        == 0
    )
    table = package.compare(first, tmp_path / "d", baseline="model=hmm")
    assert table["difference"].notna().sum() == 2
    assert sorilab("train", "--like", first, "model.mixturs=1", f"out={tmp_path}/e").refused(
        "mixtures"
    )


def test_a_repeat_says_what_differs(voices, tmp_path, sorilab):
    folder = shutil.copytree(voices, tmp_path / "voices")
    run = train(tmp_path / "a", f"model=linear data=as_is corpus=folder corpus.root={folder}")
    (folder / "s00/0_1.wav").unlink()
    stored = record(run)
    stored["versions"]["torch"] = "1.0"
    (run / "run.json").write_text(json.dumps(stored))
    told = sorilab("train", "--like", run, f"out={tmp_path}/b").err
    assert "the corpus changed" in told and "not 1.0" in told and "code changed" not in told
