import itertools
import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from making import QUICK_DATA, QUICK_TCRESNET, TINY, clip, fitted, logged, metric, train

import sorilab as package
from sorilab.data import Goal
from sorilab.data.batches import training_loader
from sorilab.frontends import Mfcc
from sorilab.models import Network, TcResNet
from sorilab.models.model import Context
from sorilab.models.network.crops import Crops, Item
from sorilab.models.network.heads import Output, best_paths, ctc_losses, pooled, probe
from sorilab.models.network.training import by_embedding

NET = """
    from torch import nn

    class Net(nn.Module):
        def __init__(self, features: int, width: int = 8):
            super().__init__()
            self.layers = nn.Sequential(nn.Conv1d(features, width, 9, 2), nn.ReLU())

        def forward(self, frames, lengths):
            return self.layers(frames.mT).mT
"""
OWN = """
    import lightning, torch
    from torch.nn import functional

    class Net(lightning.LightningModule):
        def __init__(self, features: int, classes: int, rate: float = 0.01):
            super().__init__()
            self.save_hyperparameters()
            self.body = torch.nn.Conv1d(features, 48, 9, 2, padding=4)
            self.head = torch.nn.Linear(48, classes)

        def forward(self, frames, lengths):
            return self.head(self.body(frames.mT).relu().amax(2))

        def training_step(self, batch, index):
            frames, lengths, targets = batch
            self.log("mine", loss := functional.cross_entropy(self(frames, lengths), targets))
            return loss

        def configure_optimizers(self):
            return torch.optim.Adam(self.parameters(), self.hparams.rate)
"""
VALIDATING = """
        def validation_step(self, batch, index):
            self.log("val_loss", functional.cross_entropy(self(*batch[:2]), batch.targets))
"""
MINE = "model=network model.net._target_=my_net.Net data=digits1"
SMALL = (
    "model=tcresnet model.net.widths=[24,32,32] model.net.strides=[2,2] model.batch_size=16 "
    "augment=none"
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("asked", "error"),
    [
        ("data=digits1 model.epochs=12", "wer"),
        ("data=digits4 data.strings=12 model.epochs=20 model.learning_rate=0.01", "wer"),
        ("data=digits1 task=identification model.epochs=12 model.whitening=0", "accuracy"),
    ],
    ids=["classifier", "ctc", "margin"],
)
def test_each_head_learns(tmp_path, asked, error):
    trained = train(tmp_path / "a", f"{SMALL} {asked}")
    untrained = train(tmp_path / "b", f"{SMALL} {asked} model.epochs=1 model.learning_rate=1e-12")
    for name in ("network/loss", "val_loss", "val_error"):
        assert logged(trained, name)[-1] < logged(trained, name)[0] / 2
    errors = [metric(run, error) for run in (trained, untrained)]
    ours, theirs = (100 - x if error == "accuracy" else x for x in errors)
    assert ours < theirs / 2


@pytest.mark.slow
def test_ctc_decodes_strings_that_it_never_heard(shared, tmp_path):
    corpus = f"corpus=asc corpus.root={shared / 'corpora/asc'} data=digits4 data.repetitions=1"
    run = package.train(
        SMALL, corpus, "model.epochs=14 model.learning_rate=0.01", out=tmp_path / "a"
    )
    other = package.evaluate(run, "data.seed=1 data.length=5 data.strings=10", out=tmp_path / "b")
    assert metric(other.path, "wer") < 25


def epoch_of(lengths, epoch=0, **settings):
    """Each clip's frames hold its number, counted from 1."""
    items = [[Item(np.full((x, 1), n + 1.0), n)] for n, x in enumerate(lengths)]
    (crops := Crops(items, 1, 0, **settings)).start_epoch(epoch)
    return list(training_loader(crops, 8))


@pytest.mark.parametrize("longest", [None, 70])
def test_like_lengths_share_a_batch_and_every_clip_is_still_heard_whole(longest):
    lengths = np.random.default_rng(0).lognormal(3.3, 0.6, 403).astype(int) + 1
    mixed, alike, later = (
        epoch_of(lengths, epoch, longest=longest, sorted_batch_size=size)
        for epoch, size in [(0, 0), (0, 8), (1, 8)]
    )
    assert sum(x.frames.numel() for x in alike) < 0.75 * sum(x.frames.numel() for x in mixed)
    heard, heard_mixed = (sorted(torch.cat([x.targets for x in y])) for y in (alike, mixed))
    assert heard == heard_mixed
    for batch in alike:
        assert batch.lengths.max() == batch.frames.shape[1] <= (longest or np.inf)
        own = (batch.frames[..., 0] == batch.targets[:, None] + 1).sum(dim=1)
        assert own.tolist() == lengths[batch.targets].clip(0, longest).tolist()
    widths = [x.frames.shape[1] for x in alike]
    assert len(set(widths)) <= 17 and widths[:16] != sorted(widths[:16])
    company, later_company = ({frozenset(x.targets.tolist()) for x in y} for y in (alike, later))
    assert len(company & later_company) < 3


@pytest.mark.parametrize("lengths", [[98] * 60 + [40, 70], [5, 90, 30]])
def test_batches_stay_mixed_where_sorting_would_save_little(lengths):
    for each in zip(epoch_of(lengths), epoch_of(lengths, sorted_batch_size=8), strict=True):
        torch.testing.assert_close(*each)


@pytest.mark.parametrize(
    ("asked", "clips", "size"),
    [("auto", 400, 0), ("auto", 1640, 32), (True, 400, 32), (False, 1640, 0)],
)
def test_a_small_corpus_is_batched_by_length_only_on_request(asked, clips, size):
    model = Network(batch_by_length=asked, batch_size=32)
    (frontend := Mfcc()).adopt_rate(16_000)
    model.bind(Context(Goal("text"), frontend, 0, {}))
    heard = [clip(np.full((9, 2), x), str(x % 2)) for x in range(clips)]
    assert next(model.learn(heard, [])).crops.sorted_batch_size == size


def test_a_clip_looks_the_same_in_a_batch_as_alone():
    torch.manual_seed(0)
    net, lengths = TcResNet(5, (4, 6, 6), (2, 2)).eval(), torch.tensor([40, 23, 1])
    frames = torch.randn(3, 40, 5) * (torch.arange(40) < lengths[:, None])[..., None]
    together = pooled(net(frames, lengths), (lengths + 3) // 4, "mean_std")
    for row, length in enumerate(lengths):
        steps = net(frames[row : row + 1, :length], length[None])[0]
        expected = torch.cat([steps.mean(0), (steps.var(0, correction=0) + 1e-4).sqrt()])
        torch.testing.assert_close(together[row], expected)


@pytest.mark.parametrize(
    ("kernel", "stride", "padding"), [(9, 2, 4), (7, 3, 0), (1, 1, 0), (4, 5, 1)]
)
def test_probing_finds_each_clips_steps_exactly(kernel, stride, padding):
    class Twice(torch.nn.Sequential):
        def forward(self, frames, lengths):
            return super().forward(frames.mT).mT

    net = Twice(*(torch.nn.Conv1d(2, 2, kernel, stride, padding) for _ in range(2)))
    shape = probe(net, 2, 70, "net")
    lengths = torch.arange(shape.shortest, 130)
    expected = [net(torch.zeros(1, length, 2), None).shape[1] for length in lengths]
    assert shape.steps_of(lengths).tolist() == expected and expected[0] == 1


def test_ctc_sums_over_every_path_of_the_clips_own_steps():
    scores = torch.randn(1, 6, 3, generator=torch.Generator().manual_seed(0))
    chances, output = scores[0].softmax(1), Output(None, scores, torch.tensor([4]))
    total = sum(
        chances[range(4), path].prod()
        for path in itertools.product(range(3), repeat=4)
        if [word for word, _ in itertools.groupby(path) if word] == [2, 2]
    )
    loss = ctc_losses(output, torch.tensor([[2, 2, 0]])).losses[0]
    torch.testing.assert_close(2 * loss, -total.log())
    path = torch.eye(3)[[1, 1, 0, 1, 2, 1]][None]
    assert best_paths(Output(None, path, torch.tensor([5]))) == [[1, 1, 2]]


def test_validation_by_embedding_leaves_each_clip_out_of_its_own_mean():
    embeddings = torch.randn(30, 4, generator=torch.Generator().manual_seed(0)).double()
    labels, wrong = torch.arange(30) % 5, []
    unit = torch.nn.functional.normalize(embeddings - embeddings.mean(0))
    for index in range(30):
        means = [unit[(labels == x) & (torch.arange(30) != index)].mean(0) for x in range(5)]
        wrong.append(np.argmax([unit[index] @ x / x.norm() for x in means]) != labels[index])
    assert by_embedding(embeddings, labels, "nearest")[1] == pytest.approx(np.mean(wrong))


def test_words_are_scored_by_their_posteriors():
    random = np.random.default_rng(0)
    clips = [clip(random.normal(n % 3, 0.3, (20 + n, 4)), text="abc"[n % 3]) for n in range(30)]
    model, _ = fitted(Network(epochs=15, batch_size=10), clips)
    list(model.enrol({}))
    np.testing.assert_allclose(np.exp(model.score(clips)).sum(axis=1), 1, rtol=1e-5)
    assert "".join(model.transcribe(clips)) == "abc" * 10


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        "task=recognition frontend=raw",
        f"task=recognition data=digits4 {QUICK_DATA['digits4']} callbacks=pattern_omission",
        "task=verification callbacks=[pattern_lr,pattern_omission]",
        f"task=identification data=nearfar4 {QUICK_DATA['nearfar4']} frontend=raw",
    ],
)
def test_a_users_net_is_stored_and_evaluates_to_the_same_scores(workplace, tmp_path, more):
    workplace("my_net", NET)
    run = train(tmp_path / "a", f"{MINE} +model.net.width=6 model.epochs=2 {more}")
    again = package.evaluate(shutil.move(run, tmp_path / "moved"), out=tmp_path / "b")
    assert (again.path / "scores.csv").read_text() == (tmp_path / "moved/scores.csv").read_text()


def test_a_users_net_enrols_and_takes_clips_shorter_than_its_kernel(workplace, tmp_path, voices):
    workplace("my_net", NET.replace("9, 2", "15, 2"))
    run = package.load(train(tmp_path / "a", f"{MINE} task=verification model.epochs=3"))
    run.enroll("new", clips := sorted(voices.glob("s07/*_1.wav")))
    own, other = ([run.verify("new", x).score for x in y] for y in (clips, voices.glob("s00/*_1*")))
    assert np.median(own) > np.median(other)
    short = np.random.default_rng(0).normal(0, 0.1, 2100)
    assert np.isfinite(run.verify("new", short, 16000).score)


@pytest.mark.slow
@pytest.mark.parametrize("validation", ["", VALIDATING], ids=["lent", "own"])
@pytest.mark.parametrize("task", ["recognition", "verification"])
def test_a_lightning_module_trains_by_its_own_rules(workplace, tmp_path, task, validation):
    workplace("my_net", OWN + validation)
    asked = (
        f"{MINE} task={task} model.epochs=8 callbacks=early_stopping +trainer.log_every_n_steps=1"
    )
    run = train(tmp_path / "a", asked)
    assert (
        logged(run, "mine")[-1] < logged(run, "mine")[0] / 2 and len(logged(run, "val_loss")) == 8
    )
    lent = not validation or task == "verification"
    assert ("val_error" in pd.read_csv(run / "metrics.csv")) == lent
    assert metric(run, "wer" if task == "recognition" else "eer") < 40
    again = package.evaluate(run, out=tmp_path / "b")
    assert (again.path / "scores.csv").read_text() == (run / "scores.csv").read_text()


@pytest.mark.parametrize(
    ("code", "overrides", "message"),
    [
        (NET, "+model.net.widht=3", "try width"),
        (NET, "+model.net.width=wide", "model.net.width=wide should be"),
        (NET, "+model.net.features=3", "comes from the data"),
        (NET, "model.net._target_=os.mkdir", "neither a Module"),
        (NET, "model.net._target_=my_net.Nett", "cannot import"),
        (NET, "model.head=ctc task=verification", "needs task=recognition"),
        (NET + "  (", "", "cannot import"),
        (NET.replace("int = 8", "int"), "", "+model.net.width=VALUE"),
        (NET.replace("features", "size"), "", "must take `features`"),
        (NET.replace(").mT", ")"), "", "transpose it"),
        (NET.replace(").mT", "), lengths"), "", "not a tuple"),
        (NET.replace("frames.mT", "frames"), "", "fails on frames [batch 2"),
        (NET.replace("9, 2", "9, 60"), "data=digits4 data.strings=4", "less stride"),
        (OWN, "callbacks=pattern_lr", "cannot use callbacks=pattern_lr"),
        (OWN, "data=digits4 data.strings=4", "[batch, time, width]"),
        (OWN, "callbacks=early_stopping callbacks.early_stopping.monitor=x", "`x` which is not"),
        (NET, "model.optimizer=sgd model.learning_rate=1e30", "diverged"),
    ],
    ids=lambda each: each[:30] if "\n" not in each else "",
)
def test_a_net_that_breaks_the_interface_is_explained(workplace, sorilab, code, overrides, message):
    workplace("my_net", code)
    assert sorilab("train", *TINY, *f"{MINE} model.epochs=1 {overrides}".split()).refused(message)


def test_a_checkpoint_cannot_name_anything_but_a_module_as_its_net(tmp_path, sorilab):
    path = train(tmp_path / "a", f"{QUICK_TCRESNET} data=digits1") / "model.ckpt"
    content = torch.load(path)
    content["config"]["model"]["net"] = {"_target_": "os.mkdir", "path": str(tmp_path / "planted")}
    torch.save(content, path)
    assert sorilab("recognize", path.parent, "x.wav").refused("is refused, as")
    assert not (tmp_path / "planted").exists()


def test_two_nets_in_a_sweep_are_two_runs(workplace, tmp_path):
    workplace("my_net", NET + "\n    class Other(Net): ...")
    nets = "model.net._target_=my_net.Net,my_net.Other"
    assert len(package.train("-m", *TINY, MINE, nets, "model.epochs=1", out="runs")) == 2
    assert package.compare("runs")["model.net._target_"].tolist() == ["my_net.Net", "my_net.Other"]
