"""Several processes: spawned, under torchrun and under Slurm's variables, all on loopback."""

import os
import socket
import subprocess
import sys

import pandas as pd
import pytest
from making import QUICK_NET, QUICK_TCRESNET, REPOSITORY, TINY, logged, metric, record, train

from sorilab.runs.config import find_cluster

pytestmark = pytest.mark.draws

TRAIN = [REPOSITORY / "train.py", *TINY]
LEARNER = (
    "model=tcresnet model.net.widths=[24,32] model.net.strides=[2] data=digits1 model.epochs=10 "
    "augment=none"
)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def together(commands, folder):
    """Run each (words, variables) at once, and return what each printed."""
    started = [
        subprocess.Popen(
            [sys.executable, *words], env=os.environ | own, cwd=folder, stdout=subprocess.PIPE
        )
        for words, own in commands
    ]
    try:
        printed = [each.communicate(timeout=400)[0] for each in started]
    finally:
        for each in started:
            each.terminate()
    assert [each.returncode for each in started] == [0] * len(started)
    return printed


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    return train(tmp_path_factory.mktemp("single"), f"{LEARNER} model.batch_size=16")


def assert_like(run, single):
    """Two processes of half the batch learn as one does, and score each trial once."""
    trials = [pd.read_csv(x / "scores.csv").drop(columns="hypothesis") for x in (single, run)]
    assert trials[0].equals(trials[1]) and metric(run, "updates") == metric(single, "updates")
    assert metric(run, "wer") < metric(single, "wer") + 15 < 45
    assert len(logged(run, "val_error")) == 10 and (run / "learning.png").exists()


@pytest.mark.slow
def test_two_devices_need_no_strategy_even_in_a_slurm_job_of_one_task(tmp_path, single):
    slurm = {"SLURM_NTASKS": "1", "SLURM_PROCID": "0", "SLURM_LOCALID": "0", "SLURM_JOB_NAME": "x"}
    asked = f"{LEARNER} model.batch_size=8 trainer.devices=2 callbacks=model_checkpoint split=test"
    together([([*TRAIN, *asked.split()], slurm)], tmp_path)
    (run,) = (tmp_path / "outputs").iterdir()
    assert_like(run, single)


@pytest.mark.slow
def test_ddp_runs_under_joblib_and_keeps_every_stages_log(tmp_path):
    asked = f"-m model=rwcnn_student {QUICK_NET} data=digits1 trainer=ddp trainer.max_epochs=2"
    together(
        [
            (
                [
                    *TRAIN,
                    *asked.split(),
                    "hydra/launcher=joblib",
                    "hydra.launcher.n_jobs=2",
                    "out=runs",
                ],
                {},
            )
        ],
        tmp_path,
    )
    (run,) = (path.parent for path in tmp_path.glob("runs/*/run.json"))
    for name in ("teacher/loss", "student/loss"):
        assert len(logged(run, name)) == 2
    assert logged(run, "test/eer") == [pytest.approx(metric(run, "eer"))]


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["torchrun", "srun"])
def test_two_nodes_make_one_run(tmp_path, single, launcher):
    port, asked = (
        free_port(),
        [*TRAIN, *LEARNER.split(), "model.batch_size=8", "trainer.num_nodes=2"],
    )

    def node(rank):
        if launcher == "torchrun":
            where = ["--master-addr=127.0.0.1", f"--master-port={port}", "--local-addr=127.0.0.1"]
            return [
                "-m",
                "torch.distributed.run",
                "--nnodes=2",
                f"--node-rank={rank}",
                *where,
                *asked,
            ], {}
        slurm = {"NTASKS": "2", "NNODES": "2", "JOB_NAME": "x", "LOCALID": "0", "STEP_ID": "0"}
        slurm |= {"PROCID": str(rank), "NODEID": str(rank), "NODELIST": "127.0.0.1"}
        return asked, {"MASTER_PORT": port} | {f"SLURM_{key}": x for key, x in slurm.items()}

    first, second = together([node(0), node(1)], tmp_path)
    (run,) = (tmp_path / "outputs").iterdir()
    assert b"accuracy" in first and b"accuracy" not in second
    assert_like(run, single)


@pytest.mark.parametrize("model", ["model=gmm_ubm", QUICK_TCRESNET])
@pytest.mark.parametrize("rank", [None, "3"])
def test_one_process_in_a_slurm_allocation_runs_by_itself(tmp_path, monkeypatch, model, rank):
    for key, value in {"NTASKS": "4", "JOB_NAME": "x", "PROCID": rank}.items():
        if value:
            monkeypatch.setenv(f"SLURM_{key}", value)
    run = train(tmp_path, f"{model} data=digits1")
    assert record(run)["status"] == "finished" and logged(run, "validation_error")


def test_a_batch_script_without_srun_is_no_cluster(monkeypatch):
    for key, value in {"SLURM_NTASKS": "2", "SLURM_PROCID": "0", "ENVIRONMENT": "BATCH"}.items():
        monkeypatch.setenv(key, value)
    assert find_cluster({"devices": 2}) is None
    monkeypatch.setenv("SLURM_STEP_ID", "0")
    assert find_cluster({"devices": 2}) == ("srun", 0, 2)


@pytest.mark.parametrize(
    ("model", "message"), [("gmm_ubm", "runs in one process"), ("tcresnet", "started 2 processes")]
)
def test_torchrun_with_a_trainer_of_one_process_is_refused(
    sorilab, workplace, monkeypatch, model, message
):
    for key, value in {"TORCHELASTIC_RUN_ID": "x", "WORLD_SIZE": "2", "RANK": "0"}.items():
        monkeypatch.setenv(key, value)
    assert sorilab("train", *TINY, f"model={model}").refused(message)
