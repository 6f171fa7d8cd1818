"""Every logger gets the settings, the curves and the results. All write to local files."""

import subprocess
import sys

import pytest
import yaml
from making import QUICK_TCRESNET, REPOSITORY, TINY, logged, metric, train

NET = f"{QUICK_TCRESNET} data=digits1"


def sweep(folder, logger):
    """In a process of its own, as these libraries keep services and global state."""
    command = [REPOSITORY / "train.py", "-m", *TINY, *NET.split(), "seed=0,1", f"logger={logger}"]
    subprocess.run([sys.executable, *command, "out=runs"], cwd=folder, check=True)
    return sorted(path.parent for path in folder.glob("runs/*/run.json"))


def test_csv(verifier):
    assert yaml.safe_load((verifier / "hparams.yaml").read_text())["model"] == "coil_tuned"
    assert logged(verifier, "test/eer") == [pytest.approx(metric(verifier, "eer"))]


def test_tensorboard(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    run = train(tmp_path, f"{NET} logger=tensorboard")
    events = EventAccumulator(str(run / "tensorboard")).Reload()
    assert len(events.Scalars("val_loss")) == 2
    assert events.Scalars("test/wer")[0].value == pytest.approx(metric(run, "wer"))
    assert yaml.safe_load((run / "tensorboard/hparams.yaml").read_text())["model.epochs"] == "2"


@pytest.mark.slow
def test_mlflow(tmp_path):
    from mlflow import MlflowClient

    runs, client = sweep(tmp_path, "mlflow"), MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    found = client.search_runs([client.get_experiment_by_name("sorilab").experiment_id])
    for seed, (run, theirs) in enumerate(zip(runs, reversed(found), strict=True)):
        assert (theirs.info.run_name, theirs.info.status) == (run.name, "FINISHED")
        assert theirs.data.params["seed"] == str(seed)
        assert theirs.data.metrics["test/wer"] == pytest.approx(metric(run, "wer"))
        assert len(client.get_metric_history(theirs.info.run_id, "val_loss")) == 2


@pytest.mark.slow
def test_wandb(tmp_path):
    runs = sweep(tmp_path, "wandb")
    assert len(runs) == 2
    for run in runs:
        (record,) = run.glob("wandb/offline-run-*/*.wandb")
        assert all(x in record.read_bytes() for x in (b"model.epochs", b"val_loss", b"test/wer"))


@pytest.mark.parametrize("name", ["mlflow", "wandb", "tensorboard"])
def test_a_missing_extra_is_named_before_any_work(sorilab, tmp_path, monkeypatch, name):
    monkeypatch.setattr("sorilab.runs.fitting.loggers.find_spec", lambda name: None)
    assert sorilab("train", f"logger={name}", f"out={tmp_path}/a").refused(f"'.[{name}]'")
    assert not (tmp_path / "a").exists()
