"""Each `Trainer` argument and stock callback works, or is refused before any work."""

import inspect
from fnmatch import fnmatchcase
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import Mock

import pytest
import torch
from lightning import Trainer
from lightning.pytorch import callbacks as stock
from making import QUICK_NET, QUICK_TCRESNET, TINY, logged, metric, record, train

import sorilab as package
from sorilab.stored.checkpoint import Checkpoint

KERNEL = "model=gmm_ubm model.mixtures=2 model.epochs=3 data=digits1"
NET = f"{QUICK_TCRESNET} data=digits1"
# Each argument, and whether the kernel model and the net take it.
ARGUMENTS = {
    "accelerator=auto": (False, True),
    "accelerator=tpu": (False, False),
    "accumulate_grad_batches=2": (False, True),
    "barebones=true": (False, False),
    "benchmark=false": (True, True),
    "callbacks=[]": (False, False),
    "check_val_every_n_epoch=2": (False, True),
    "default_root_dir=elsewhere": (True, True),
    "detect_anomaly=true": (True, True),
    "deterministic=false": (True, True),
    "devices=auto": (True, True),
    "enable_autolog_hparams=false": (True, True),
    "enable_checkpointing=false": (True, True),
    "enable_model_summary=true": (True, True),
    "enable_progress_bar=true": (True, True),
    "fast_dev_run=true": (False, True),
    "gradient_clip_algorithm=value": (False, True),
    "gradient_clip_val=1": (False, True),
    "inference_mode=false": (True, True),
    "limit_predict_batches=1": (False, False),
    "limit_test_batches=1": (False, False),
    "limit_train_batches=1": (False, True),
    "limit_train_batches=0": (False, False),
    "limit_val_batches=0": (True, True),
    "log_every_n_steps=1": (True, True),
    "logger=false": (False, False),
    "max_epochs=1": (True, True),
    "max_steps=3": (False, True),
    "max_time={seconds:0}": (True, True),
    "min_epochs=2": (True, True),
    "min_steps=2": (False, True),
    "model_registry=x": (False, False),
    "num_nodes=2": (False, False),
    "num_sanity_val_steps=2": (False, True),
    "overfit_batches=2": (False, True),
    "plugins=[{_target_:lightning.pytorch.plugins.TorchCheckpointIO}]": (False, True),
    "precision=16-true": (False, False),
    "profiler=simple": (True, True),
    "reload_dataloaders_every_n_epochs=1": (True, True),
    "strategy=fsdp": (False, False),
    "sync_batchnorm=true": (False, False),
    "use_distributed_sampler=false": (True, True),
    "val_check_interval=0.5": (False, True),
}
CALLBACKS = {
    "BackboneFinetuning": (False, False),
    "BaseFinetuning": (False, False),
    "BasePredictionWriter": (False, False),
    "BatchSizeFinder": (False, False),
    "Callback": (True, True),
    "Checkpoint": (True, True),
    "DeviceStatsMonitor": (find_spec("psutil") is not None,) * 2,
    "EMAWeightAveraging": (False, True),
    "EarlyStopping monitor=val_error": (False, True),
    "EarlyStopping monitor=log_likelihood mode=max": (True, False),
    "EarlyStopping": (False, False),
    "GradientAccumulationScheduler scheduling={1:2}": (False, True),
    "LambdaCallback": (True, True),
    "LearningRateFinder": (False, False),
    "LearningRateMonitor": (False, True),
    "ModelCheckpoint": (False, True),
    "ModelPruning pruning_fn=l1_unstructured amount=0.1": (False, True),
    "ModelSummary": (True, True),
    "OnExceptionCheckpoint dirpath=crash": (False, True),
    "ProgressBar": (True, True),
    "RichModelSummary": (True, True),
    "RichProgressBar": (True, True),
    "SpikeDetection warmup=1000": (False, True),
    "StochasticWeightAveraging swa_lrs=0.001": (False, True),
    "TQDMProgressBar": (True, True),
    "ThroughputMonitor": (False, False),
    "Timer": (True, True),
    "WeightAveraging": (False, True),
}


def callback(words, name="it"):
    kind, *settings = words.split()
    own = [f"_target_=lightning.pytorch.callbacks.{kind}", *settings]
    return " ".join(f"+callbacks.{name}.{each}" for each in own)


@pytest.fixture
def attempt(sorilab, workplace):
    def run(overrides, works):
        out = Path(f"run{len(list(Path().glob('run*')))}")
        outcome = sorilab("train", *TINY, *overrides.split(), f"out={out}")
        if works:
            assert outcome.code == 0 and record(out)["status"] == "finished", outcome.err
        else:
            assert outcome.refused() and not out.exists()
        return out

    return run


def test_the_tables_cover_all_that_lightning_has():
    assert {each.split("=")[0] for each in ARGUMENTS} >= set(inspect.signature(Trainer).parameters)
    assert {each.split()[0] for each in CALLBACKS} >= set(stock.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("argument", ARGUMENTS)
def test_a_trainer_argument_works_or_is_refused(attempt, argument):
    for model, works in zip((KERNEL, NET), ARGUMENTS[argument], strict=True):
        attempt(f"{model} ++trainer.{argument}", works)


@pytest.mark.slow
@pytest.mark.parametrize("words", CALLBACKS)
def test_a_stock_callback_works_or_is_refused(attempt, words, voices):
    runs = [
        attempt(f"{model} {callback(words)}", works)
        for model, works in zip((KERNEL, NET), CALLBACKS[words], strict=True)
    ]
    if CALLBACKS[words][0]:
        package.load(runs[0]).enroll("new", sorted(voices.glob("s07/[0-4]_1.wav")))


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["bf16-mixed", "bf16-true", "64-true"])
@pytest.mark.parametrize(
    "model",
    [
        f"model=rwcnn_student {QUICK_NET} data=digits1",
        "model=rwcnn_tuned model.widths=[4,4] model.speeds=[1] model.crop=2187 data=digits1",
        f"{QUICK_TCRESNET} data=digits4 data.strings=4",
    ],
    ids=["student", "filters", "ctc"],
)
def test_every_precision_trains_with_clipping(attempt, model, precision):
    asked = f"trainer.precision={precision} +trainer.gradient_clip_val=1 trainer.max_epochs=1"
    weights = Checkpoint.load(attempt(f"{model} {asked}", True)).shared["weights"]
    assert {str(each.dtype) for each in weights.values()} == {"float32", "int64"}


def test_max_steps_counts_batches(attempt):
    assert metric(attempt(f"{NET} +trainer.max_steps=3", True), "updates") == 3 * 32


def test_each_stage_has_an_early_stopping_of_its_own(attempt):
    coil = "model=coil data.strings=4 trainer.max_epochs=40"
    patient = callback("EarlyStopping monitor=enrolment/error_energy patience=30")
    eager = callback("EarlyStopping monitor=enrolment/error_energy patience=2 min_delta=0.01")
    runs = [attempt(f"{coil} {more}", True) for more in ("", patient, eager)]
    assert len({(run / "validation.csv").read_text() for run in runs[:2]}) == 1
    assert metric(runs[2], "epochs") < metric(runs[0], "epochs") / 2
    assert len(logged(runs[2], "detector/error_energy")) == 40


def test_a_callback_is_new_in_every_stage(workplace, attempt):
    code = """
        import lightning
        USES = []
        class Counting(lightning.Callback):
            uses = 0
            def on_fit_start(self, trainer, pl_module):
                self.uses += 1
                USES.append(self.uses)
    """
    workplace("counting", code)
    attempt(f"{KERNEL} +callbacks.it._target_=counting.Counting", True)
    uses = __import__("counting").USES
    assert len(uses) > 2 and set(uses) == {1}


def test_running_out_of_time_leaves_no_speaker_unenrolled(attempt):
    hurried = attempt(f"{KERNEL} +trainer.max_time={{seconds:0}}", True)
    one_epoch = attempt(f"{KERNEL} trainer.max_epochs=1", True)
    assert (hurried / "scores.csv").read_text() == (one_epoch / "scores.csv").read_text()


def test_min_epochs_may_outlast_every_speakers_net(attempt):
    asked = "model=mlp data.strings=4 model.error_goal=1 model.epochs=300"
    runs = [attempt(f"{asked} {more}", True) for more in ("", "+trainer.min_epochs=299")]
    assert metric(runs[0], "epochs") == metric(runs[1], "epochs") < 200


@pytest.mark.parametrize("name", ["early_stopping", "model_checkpoint"])
def test_the_best_weights_are_the_ones_tested(attempt, name):
    """A rate this high makes the error rise and fall, so that the last epoch is not the best."""
    wild = "model.optimizer=sgd model.learning_rate=0.5 model.epochs=9 split=val"
    run = attempt(f"{NET} {wild} callbacks={name} callbacks.{name}.monitor=val_error", True)
    errors = logged(run, "val_error")
    assert metric(run, "wer") == pytest.approx(min(errors), abs=1e-3) and min(errors) < errors[-1]
    if name == "model_checkpoint":
        (saved,) = run.glob("checkpoints/network/*.ckpt")
        theirs = torch.load(saved, weights_only=True)["state_dict"]["network.head.embed.weight"]
        assert (theirs.numpy() == Checkpoint.load(run).shared["weights"]["head.embed.weight"]).all()


def test_a_run_cut_after_early_stopping_resumes_with_the_best_weights(
    attempt, sorilab, monkeypatch
):
    asked = f"{NET} callbacks=early_stopping callbacks.early_stopping.min_delta=100 model.epochs=30"
    whole = attempt(asked, True)
    with monkeypatch.context() as patch:
        patch.setattr("sorilab.runs.steps.score_conditions", Mock(side_effect=KeyboardInterrupt))
        assert sorilab("train", *TINY, *asked.split(), "out=cut").code == 130
    resumed = train(Path("cut"), asked)
    assert (resumed / "scores.csv").read_text() == (whole / "scores.csv").read_text()
    assert metric(resumed, "updates") == metric(whole, "updates")


def test_early_stopping_stops(attempt):
    asked = "callbacks=early_stopping callbacks.early_stopping.min_delta=100 model.epochs=30"
    assert len(logged(attempt(f"{NET} {asked}", True), "val_loss")) == 1 + 8


@pytest.mark.parametrize(
    "more",
    [
        "callbacks=early_stopping data.validate=false",
        "callbacks=early_stopping +trainer.limit_val_batches=0",
        "callbacks=early_stopping callbacks.early_stopping.monitor=val_los",
        "callbacks=model_checkpoint +trainer.enable_checkpointing=false",
        f"logger=none {callback('LearningRateMonitor')}",
    ],
)
def test_a_callback_with_nothing_to_work_on_is_refused(attempt, more):
    attempt(f"{NET} {more}", False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        "model=coil_cohort",
        "model=coil_tuned",
        "model=gmm_ubm",
        "model=hmm model.lexicon=korean_digits model.fmllr=true",
        "model=vq_hmm",
        "model=hcnn_tuned task=verification",
        f"model=rwcnn_student {QUICK_NET}",
    ],
)
def test_a_model_knows_all_that_it_logs(tmp_path, model):
    run = train(tmp_path, f"{model} data=digits1 trainer.max_epochs=2")
    declared = package.load(run)._scorer.system.model.logged_metrics()
    header = (run / "metrics.csv").read_text().splitlines()[0].split(",")
    staged = [name for name in header if "/" in name and not name.startswith("test/")]
    assert staged and all(any(fnmatchcase(name, x) for x in declared) for name in staged)
