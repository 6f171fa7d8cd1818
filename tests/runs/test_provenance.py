"""A result never outlives what it was made from."""

import random
import shutil
import sys
from pathlib import Path

import numpy as np
import onnx
import pandas as pd
import pytest
from making import QUICK_TCRESNET, manifest, metric, record, train, voice_rows

import sorilab as package
from sorilab.runs import cross_validation, steps

HEADER = "path,speaker,text,take,session,device,condition,labelled,audio_channel"
FRONTEND = """
    from dataclasses import dataclass
    import numpy as np
    from my_bands import bands
    from sorilab.frontends import Spectral

    @dataclass(eq=False, kw_only=True)
    class Mine(Spectral):
        def analyse(self, frames):
            return bands(np.abs(np.fft.rfft(frames)) + 1)[:, :12]
"""
BANDS = "import numpy as np\ndef bands(x): return np.log(x[:, 2::8])"


def on(table):
    return f"data=as_is corpus=manifest corpus.root={table}"


def rows_of(voices):
    return [
        [path, speaker, text, path.stem[-1], "ab"[path.stem[-1] > "2"], "", "", "", ""]
        for path, speaker, text, _ in voice_rows(voices)
    ]


def scores(run):
    return (Path(run) / "scores.csv").read_text()


@pytest.fixture
def own_frontend(workplace, tmp_path):
    workplace("my_bands", BANDS)
    workplace("my_frontend", FRONTEND)
    (tmp_path / "frontend").mkdir()
    (tmp_path / "frontend/mine.yaml").write_text("_target_: my_frontend.Mine")
    return "--config-dir . frontend=mine model=gmm_ubm model.mixtures=2 model.epochs=2"


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(x, marks=pytest.mark.slow) for x in range(3, 24))]
)
def test_after_any_one_change_the_scores_stay_or_the_run_is_another(
    own_frontend, voices, tmp_path, sorilab, seed
):
    draw, rows = random.Random(seed), rows_of(shutil.copytree(voices, tmp_path / "voices"))
    task = draw.choice(["recognition", "verification", "identification"])
    asked = f"{own_frontend} task={task} {on(manifest(tmp_path / 'm.csv', rows, HEADER))}"
    old, row = train(tmp_path / "old", asked), draw.choice(rows)
    if seed % 3 == 0:
        column = draw.randrange(1, len(row))
        values = [None, "s01 s02", "0 1", "7 8", "a b", "x y", "x y", "model given", "0"][column]
        row[column] = draw.choice([x for x in values.split() if x != row[column]])
    elif seed % 3 == 1:
        row[0] = row[0].rename(row[0].with_name("renamed.wav"))
    else:
        path, *edit = draw.choice(
            [("my_bands.py", "2::8", "3::8"), ("my_frontend.py", ":12", ":11")]
        )
        Path(path).write_text(Path(path).read_text().replace(*edit))
    manifest(tmp_path / "m.csv", rows, HEADER)
    again, new = sorilab("train", *asked.split(), f"out={old}"), train(tmp_path / "new", asked)
    if scores(new) != scores(old):
        assert again.refused("finished run from before")
        table = package.compare(old, new)
        assert (table["seeds"] == 1).all() and "repeat" not in " ".join(table.attrs["notes"])
        assert len(table) == sum(len(package.compare(each)) for each in (old, new))
    else:
        assert again.code == 0 or again.refused("finished run from before")


@pytest.mark.parametrize("name", ["my_bands", "my_frontend"])
def test_an_edited_front_end_gives_what_a_new_process_would(
    own_frontend, tmp_path, monkeypatch, name
):
    asked, path = f"{own_frontend} task=recognition data=digits1", tmp_path / f"{name}.py"
    old = train(tmp_path / "old", asked)
    path.write_text(path.read_text().replace("2::8", "0::1").replace(":12", ":2"))
    edited = train(tmp_path / "edited", asked)
    monkeypatch.setenv("SORILAB_CACHE", str(tmp_path / "cache"))
    for module in ("my_bands", "my_frontend"):
        del sys.modules[module]
    assert scores(edited) == scores(train(tmp_path / "fresh", asked)) != scores(old)


@pytest.mark.parametrize("folds", ["", "data.folds=2"])
def test_an_old_model_on_corrected_labels_is_neither_leakage_nor_a_seed(
    voices, tmp_path, sorilab, folds
):
    rows = rows_of(voices)
    wrong = [
        [*x[:2], {"0": "1", "1": "0"}.get(x[2], "2") if x[1] < "s05" else x[2], *x[3:]]
        for x in rows
    ]
    asked = f"model=hmm {folds} {on(manifest(tmp_path / 'm.csv', wrong, HEADER))}"
    old = train(tmp_path / "old", asked)
    manifest(tmp_path / "m.csv", rows, HEADER)
    again = sorilab("evaluate", f"run={old}", f"out={tmp_path}/again")
    assert again.code == 0, again
    tested = [
        pd.read_csv(x / "scores.csv")["utterance"].tolist() for x in (old, tmp_path / "again")
    ]
    assert tested[0] == tested[1]
    table = package.compare(tmp_path / "again", train(tmp_path / "new", f"{asked} seed=1"))
    assert table["seeds"].tolist() == [1, 1] and table["trained_on"].nunique() == 2


def test_an_evaluation_is_outdated_once_its_run_is_trained_again(tmp_path, sorilab):
    command = "evaluate", f"run={tmp_path}/run", f"out={tmp_path}/tested"
    train(tmp_path / "run", "model=hmm data=digits1 model.epochs=2")
    assert sorilab(*command).code == 0 and "already finished" in sorilab(*command).err
    assert "repeat" in sorilab("compare", tmp_path).out
    (tmp_path / "run/model.ckpt").write_bytes(
        train(tmp_path / "other", "model=hmm data=digits1").joinpath("model.ckpt").read_bytes()
    )
    assert sorilab(*command).refused("trained again")


def test_a_network_does_not_resume_on_another_split(voices, tmp_path, sorilab, monkeypatch):
    rows = rows_of(voices)
    asked = f"{QUICK_TCRESNET} task=identification {on(manifest(tmp_path / 'm.csv', rows, HEADER))}"

    def interrupted():
        with monkeypatch.context() as patch:
            patch.setattr(steps, "score_conditions", lambda *_: sys.exit())
            with pytest.raises(SystemExit):
                sorilab("train", *asked.split(), f"out={tmp_path}/run")
        return next((tmp_path / "run/resume").iterdir())

    before = interrupted()
    assert interrupted() == before
    manifest(tmp_path / "m.csv", [[*x[:4], "ba"[x[4] == "b"], *x[5:]] for x in rows], HEADER)
    outcome = sorilab("train", *asked.split(), f"out={tmp_path}/run")
    assert outcome.code == 0 and "Resuming" not in outcome.err


def test_folds_keep_the_corpus_that_they_began_with(voices, tmp_path, monkeypatch):
    rows, run_on = rows_of(voices), cross_validation._run_on
    table = manifest(tmp_path / "m.csv", rows, HEADER)

    def editing(*arguments):
        manifest(table, rows[12:], HEADER)
        return run_on(*arguments)

    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(cross_validation, "_run_on", editing)
    run = train(tmp_path / "run", f"model=hmm model.epochs=2 data.folds=2 {on(table)}")
    assert len(pd.read_csv(run / "scores.csv")) == len(rows)


def encoder_with_external_weights(path, seed):
    weights = np.random.default_rng(seed).normal(size=(80, 16)).astype(np.float32)
    make = onnx.helper
    nodes = [make.make_node("MatMul", ["x", "w"], ["h"]), make.make_node("Relu", ["h"], ["y"])]
    ends = [[make.make_tensor_value_info(x, onnx.TensorProto.FLOAT, None)] for x in "xy"]
    graph = make.make_graph(nodes, "g", *ends, [onnx.numpy_helper.from_array(weights, "w")])
    model = make.make_model(graph, opset_imports=[make.make_opsetid("", 13)], ir_version=8)
    path.with_suffix(".data").unlink(missing_ok=True)
    onnx.save(model, path, save_as_external_data=True, location="e.data")


def test_an_encoder_is_found_from_elsewhere_and_known_by_its_external_weights(
    tmp_path, sorilab, monkeypatch, voices
):
    monkeypatch.chdir(tmp_path)
    encoder_with_external_weights(Path("e.onnx"), 0)
    table = on(manifest(tmp_path / "m.csv", voice_rows(voices)))
    asked = f"model=pretrained model.encoder=e.onnx model.encoder_input=fbank {table}"
    asked += " task=identification"
    run = train(tmp_path / "run", asked)
    monkeypatch.chdir(voices)
    assert sorilab("identify", run, "s00/1_1.wav").code == 0
    assert sorilab("evaluate", f"run={run}", f"out={tmp_path}/again").code == 0
    monkeypatch.chdir(tmp_path)
    graph = Path("e.onnx").read_bytes()
    encoder_with_external_weights(Path("e.onnx"), 1)
    assert Path("e.onnx").read_bytes() == graph
    assert sorilab("speakers", run).refused("not the encoder")
    assert sorilab("train", *asked.split(), f"out={run}").refused("a file that its settings name")
    assert scores(train(tmp_path / "new", asked)) != scores(run)


def test_evaluate_warns_of_the_backgrounds_names(voices, tmp_path, sorilab):
    asked = f"model=gmm_ubm model.mixtures=2 {on(manifest(tmp_path / 'a.csv', voice_rows(voices)))}"
    other = manifest(tmp_path / "b.csv", voice_rows(voices, digits="345"))
    run = train(tmp_path / "run", asked)
    outcome = sorilab("evaluate", f"run={run}", f"corpus.root={other}", f"out={tmp_path}/b")
    assert "3 tested speaker(s) have the names of the model's background" in outcome.err


def test_one_gaussian_gives_t_norm_no_spread_to_divide_by(tmp_path):
    asked = "corpus=synthetic corpus.speakers=24 corpus.takes=2 data=as_is model=gmm_ubm"
    run = train(
        tmp_path / "run", f"{asked} model.mixtures=1 model.channel=removed model.range_db=200"
    )
    assert pd.read_csv(run / "scores.csv")["score"].abs().max() < 0.01


def test_the_bookkeeping_cases(shared, tmp_path, sorilab):
    cases, quick = shared / "cases/bookkeeping", "model=gmm_ubm model.mixtures=2 corpus=manifest"
    listed = f"{quick} data=trials corpus.root={cases}/{{}} data.trials={cases}/{{}}"
    run = train(tmp_path / "a", listed.format("one_session.csv", "trials.txt"))
    assert record(run)["shared_sessions"] == {"test": "all"}
    overlapping = listed.format("overlap.csv", "overlap_trials.txt").split()
    assert sorilab("train", *overlapping, f"out={tmp_path}/b").refused("leakage")
    run = train(tmp_path / "c", f"model=hmm data.folds=3 {on(cases / 'accents.csv')}")
    given, found = (
        pd.read_csv(x).groupby("condition")["speaker"].unique().map(set).to_dict()
        for x in (cases / "accents.csv", run / "scores.csv")
    )
    assert found == given and metric(run, "train_seconds", "accent") > 0


def test_an_encoder_does_not_warn_of_the_rate_that_it_was_trained_on(shared, tmp_path, sorilab):
    table = shared / "cases/bookkeeping/one_session.csv"
    trained = sorilab(
        "train", "model=pretrained", "model.epochs=1", *on(table).split(), f"out={tmp_path}/a"
    )
    used = sorilab("recognize", tmp_path / "a", shared / "corpora/fsdd/recordings/0_theo_9.wav")
    assert trained.code == used.code == 0 and "Hz" not in trained.err + used.err


def test_evaluations_of_models_from_two_manifests_are_no_repeats(tmp_path, sorilab, voices):
    other = manifest(tmp_path / "other.csv", voice_rows(voices, lambda *_: "test")[-12:])
    table, rows = tmp_path / "m.csv", rows_of(voices)[:-12]
    for name in "ab":
        rows[0][5] = name
        run = train(
            tmp_path / name,
            f"model=hmm model.epochs=2 {on(manifest(table, rows, HEADER))} data.leave_out=0",
        )
        asked = f"run={run} {on(other)} out={tmp_path}/tests/{name}"
        assert sorilab("evaluate", *asked.split()).code == 0
    outcome = sorilab("compare", tmp_path / "tests")
    assert "training.content" in outcome.out and "repeat" not in outcome.out + outcome.err
