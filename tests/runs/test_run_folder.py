import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import soundfile
import torch
from filelock import FileLock
from making import TINY, manifest, metric, record, train, voice_rows

from sorilab.corpora import read_synthetic
from sorilab.results.run_folder import RESULT_COLUMNS
from sorilab.runs import training

pytestmark = pytest.mark.draws
QUICK = "model=coil data.strings=4 trainer.max_epochs=8"


def test_a_run_holds_what_the_docs_say(verifier, recogniser):
    common = {
        "results.csv",
        "scores.csv",
        "validation.csv",
        "split.csv",
        "model.ckpt",
        "config.yaml",
    }
    common |= {"run.json", "run.log", "metrics.csv", "learning.png"}
    for run, own in (
        (verifier, {"det.png"}),
        (recogniser, {"confusion.png", "speakers.png", "speakers.csv"}),
    ):
        assert {path.name for path in run.glob("[!.]*")} >= common | own
        assert tuple(pd.read_csv(run / "results.csv")) == RESULT_COLUMNS
        assert torch.load(run / "model.ckpt", weights_only=True)["format_version"] == 4
        assert record(run)["audio"] == {"test": ["synthetic"]}
    assert set(pd.read_csv(verifier / "results.csv")["metric"]) >= {
        "eer",
        "min_dcf",
        "updates",
        "epochs",
    }
    assert set(pd.read_csv(recogniser / "split.csv")["split"]) == {"train", "val", "test"}


@pytest.mark.parametrize("overrides", [QUICK, "model=hmm task=verification data.strings=4"])
def test_the_seed_fixes_the_scores_whatever_the_threads(tmp_path, monkeypatch, overrides):
    scores = []
    for threads in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        scores.append((train(tmp_path / threads, f"{overrides} seed=0") / "scores.csv").read_text())
    assert scores[0] == scores[1]


def test_another_seed_gives_other_scores_on_the_same_trials(tmp_path):
    first, second = (train(tmp_path / x, f"{QUICK} seed={x}") for x in "01")
    assert (first / "scores.csv").read_text() != (second / "scores.csv").read_text()
    assert record(first)["trials"] == record(second)["trials"]


def test_a_run_that_another_command_finishes_meanwhile_is_kept(tmp_path, sorilab, monkeypatch):
    other, out = train(tmp_path / "other", "model=hmm data=digits1"), tmp_path / "run"
    split_corpus = training.split_corpus

    def overtaken(*arguments):
        shutil.copytree(other, out)
        return split_corpus(*arguments)

    monkeypatch.setattr(training, "split_corpus", overtaken)
    outcome = sorilab("train", *TINY, "model=hmm", "data=digits1", f"out={out}")
    assert outcome.code == 0
    assert "already finished" in outcome.err
    assert record(out) == record(other)


def test_a_sweep_leaves_alone_a_run_that_another_is_writing(tmp_path, sorilab):
    asked = ["train", "-m", *TINY, "model=hmm", "data=digits1", f"out={tmp_path}"]
    sorilab(*asked)
    (stored,) = tmp_path.glob("*/run.json")
    stored.write_text(before := stored.read_text().replace('"finished"', '"unfinished"'))
    with FileLock(stored.with_name(".lock")):
        outcome = sorilab(*asked)
    assert outcome.code == 2
    assert "Another run is writing" in outcome.err
    assert stored.read_text() == before


def test_a_finished_run_is_kept(tmp_path, sorilab, voices):
    table = manifest(tmp_path / "m.csv", voice_rows(voices))
    asked = ["train", "model=gmm_ubm", "data=as_is", "corpus=manifest", f"corpus.root={table}"]
    asked.append(f"out={tmp_path}/run")
    sorilab(*asked)
    before = {path: path.read_bytes() for path in (tmp_path / "run").iterdir()}
    assert "already finished" in sorilab(*asked).err
    assert sorilab(*asked, "seed=1").refused("other settings (seed)")
    manifest(table, voice_rows(voices)[1:])
    assert sorilab(*asked).refused("before the corpus changed")
    assert {path: path.read_bytes() for path in (tmp_path / "run").iterdir()} == before
    (tmp_path / "results.csv").write_text("mine")
    assert sorilab(*asked, f"out={tmp_path}").refused("would replace")


def test_a_moved_run_evaluates_to_the_same_results(verifier, tmp_path, sorilab):
    moved = shutil.copytree(verifier, tmp_path / "한글 [1]")
    assert sorilab("evaluate", f"run={moved}", f"out={tmp_path}/007").code == 0
    for name in ("scores.csv", "results.csv"):
        ours, theirs = (
            pd.read_csv(x / name).drop(columns="overrides", errors="ignore")
            for x in (tmp_path / "007", verifier)
        )
        assert ours.equals(theirs)


def test_evaluate_takes_other_data_but_not_what_training_fixed(
    verifier, recogniser, tmp_path, sorilab, voices
):
    def evaluate(run, name, overrides):
        return sorilab("evaluate", f"run={run}", f"out={tmp_path / name}", *overrides.split())

    assert evaluate(verifier, "a", "data.snr=0 task=verification").code == 0
    assert (
        metric(tmp_path / "a", "eer", "snr0")
        > metric(tmp_path / "a", "eer")
        == metric(verifier, "eer")
    )
    assert evaluate(verifier, "d", "audio.chanel=1").refused("audio.chanel")
    assert evaluate(recogniser, "c", "data=digits4 data.strings=4 model.grammar=4").code == 0
    assert metric(tmp_path / "c", "wer") < 70
    assert evaluate(recogniser, "d", "data.leave_out=0").refused("Leakage")
    assert evaluate(recogniser, "d", "model.states=3").refused("fixed by training")
    assert evaluate(recogniser, "d", "task=verification").refused("tell words apart")
    assert evaluate(recogniser, "d", "frontend=lpc").refused("the run fixes it")
    assert evaluate(tmp_path / "nowhere", "d", "").refused("does not exist")


def test_a_stored_model_is_tested_on_all_of_a_new_corpus(verifier, recogniser, tmp_path, sorilab):
    folder = tmp_path / "other"
    for each in read_synthetic(4, 2, seed=1).utterances:
        (folder / each.speaker).mkdir(parents=True, exist_ok=True)
        soundfile.write(
            folder / f"{each.speaker}/{each.text}_{each.take}.wav", each.read().samples[0], 16000
        )
    other = ["corpus=folder", f"corpus.root={folder}", "data=as_is"]
    heard = sorilab("evaluate", f"run={recogniser}", *other, f"out={tmp_path}/a")
    assert "trained on synthetic" in heard.out and len(pd.read_csv(tmp_path / "a/scores.csv")) == 80
    sorilab("evaluate", f"run={verifier}", *other, f"out={tmp_path}/b")
    assert sorilab("speakers", tmp_path / "b").out.split() == ["s00", "s01", "s02", "s03"]
    assert record(tmp_path / "b")["settings"]["trained_on"].startswith("synthetic digits4")


def test_background_speakers_cannot_be_verified_later(tmp_path, sorilab):
    run = train(tmp_path / "a", "model=gmm_ubm data=digits1")
    outcome = sorilab(
        "evaluate", f"run={run}", "data=digits4", "data.strings=4", f"out={tmp_path}/b"
    )
    assert outcome.refused("Leakage", "s03")


def test_an_edited_config_file_makes_another_run(tmp_path, sorilab):
    asked = [
        *TINY,
        "model=gmm_ubm",
        "data=digits1",
        "frontend=htk",
        f"frontend.config={tmp_path}/c",
    ]
    for kind, code in (("MFCC", 0), ("PLP", 2)):
        (tmp_path / "c").write_text(f"TARGETKIND = {kind}\nTARGETRATE = 100000")
        assert sorilab("train", *asked, f"out={tmp_path}/run").code == code


class Planted:
    def __reduce__(self):
        return Path.touch, (Path("planted"),)


@pytest.mark.parametrize("fault", ["pickled code", "newer", "damaged", "is refused, as"])
def test_unsafe_checkpoints_are_refused(verifier, tmp_path, sorilab, monkeypatch, fault):
    monkeypatch.chdir(tmp_path)
    path = shutil.copytree(verifier, tmp_path / "run") / "model.ckpt"
    content = torch.load(path)
    changes = {
        "pickled code": {"extra": Planted()},
        "newer": {"format_version": 99},
        "is refused, as": {
            "config": content["config"] | {"task": {"_target_": "os.mkdir", "path": "planted"}}
        },
    }
    torch.save(content | changes.get(fault, {}), path)
    if fault == "damaged":
        raw = bytearray(path.read_bytes())
        raw[len(raw) // 2 : len(raw) // 2 + 200] = bytes(200)
        path.write_bytes(raw)
    assert sorilab("speakers", "run").refused(fault)
    assert not Path("planted").exists()


def test_a_full_disk_leaves_an_unfinished_run_that_can_be_run_again(tmp_path, sorilab, monkeypatch):
    write = Path.write_bytes

    def filling(path, content):
        if bytes(content[:10]) == b"model,data":
            write(path, content[:40])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling)
        assert sorilab("train", *TINY, *QUICK.split(), f"out={tmp_path}").refused("No space left")
    assert record(tmp_path)["status"] == "failed"
    assert not [*tmp_path.glob("results.csv"), *tmp_path.glob(".*.part")]
    assert record(train(tmp_path, QUICK))["status"] == "finished"


@pytest.mark.slow
def test_a_kill_in_mid_write_leaves_no_half_table(tmp_path, sorilab):
    program = f"""
import os, pathlib, signal
from sorilab.cli import main
write = pathlib.Path.write_bytes
def dying(path, content):
    if bytes(content[:10]) == b"model,data":
        write(path, content[:200])
        os.kill(os.getpid(), signal.SIGKILL)
    return write(path, content)
pathlib.Path.write_bytes = dying
main({["train", *TINY, *QUICK.split(), f"out={tmp_path}"]!r})
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == -signal.SIGKILL
    assert record(tmp_path)["status"] == "unfinished" and not (tmp_path / "results.csv").exists()
    assert sorilab("compare", tmp_path).refused("unfinished")
    assert sorilab("speakers", tmp_path).refused("not a finished run")
    assert not list(train(tmp_path, QUICK).glob(".*.part"))
