"""Online backpropagation on one thread, and the cost of loading data for the networks."""

import functools
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import torch
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from sklearn.neural_network import MLPClassifier
from timing import FSDD, Row, agreed, asc, in_turns, one_thread, seconds
from torch.utils.data import DataLoader

from sorilab.augmentation import Augmenter
from sorilab.configuration.building import build
from sorilab.configuration.shipped import CONFIG_FOLDER
from sorilab.corpora import Utterance, read_fsdd
from sorilab.corpora.inspection import usable_corpus
from sorilab.data import Example, Goal
from sorilab.data.clips import make_clips
from sorilab.data.near_far import Room
from sorilab.frontends import Frontend, Raw
from sorilab.kernels.simd import with_bias
from sorilab.models import Model, Rwcnn
from sorilab.models.coil.enrolment import SpeakerNetTraining, alternating
from sorilab.models.hcnn.predictors import Predictors, PredictorTraining
from sorilab.models.model import Context
from sorilab.models.trellis.blocks import pack, transcript_graphs
from sorilab.runs.fitting import Fitter
from sorilab.runtime.decoding.graphs import whole_words

UNIT = "patterns/s"


def speaker_nets() -> Iterator[Row]:
    """160 nets of 50-2-1 on made-up patterns, every one of them learnt from."""
    random, count, nets, epochs = np.random.default_rng(0), 1200, 160, 4
    own = np.arange(count) % 2 == 0
    patterns = random.normal(0.06 * own[:, None] - 0.03, 0.3, (count, 50)).astype(np.float32)
    orders = [
        alternating(*(random.permutation(np.flatnonzero(x)) for x in (own, ~own)))
        for _ in range(nets)
    ]
    peer = MLPClassifier((2,), "tanh", solver="sgd", alpha=0, batch_size=1, momentum=0)
    peer.set_params(learning_rate_init=0.02, shuffle=False, random_state=0, max_iter=epochs)
    with one_thread(), warnings.catch_warnings(action="ignore"):
        stage = SpeakerNetTraining(
            "nets", with_bias(patterns), orders, random.spawn(nets), 50, 2, 1, 0.2, 0, 1
        )
        times = in_turns(
            lambda: [stage.step(0) for _ in range(epochs)],
            lambda: peer.fit(patterns, own),
            rounds=25,
        )
    speed, theirs = epochs * nets * count / times[0], epochs * count / times[1]
    hidden = np.tanh(with_bias(patterns) @ stage.hidden_weights[:2].T / 2)
    right = np.mean((hidden @ stage.output_weights[0, :2] + stage.output_weights[0, 2] > 0) == own)
    check = agreed("accuracies", abs(right - peer.score(patterns, own)), 0.05)
    yield Row("Backpropagation, 50-2-1", UNIT, speed, "≥ 5000", "scikit-learn", theirs, check)


def predictors() -> Iterator[Row]:
    """One epoch of the paper's 39-40-30 net, from the same weights and in the same order."""
    random, count, rate = np.random.default_rng(0), 4000, 0.18
    units = whole_words({"a": 8}, 0)
    frames = random.uniform(-0.5, 0.5, (count, 60)).astype(np.float32)
    start = Predictors.untrained(units, np.ones(30), 40, 0.3, random)
    path = np.arange(count) * 8 // count
    blocks = pack([frames], transcript_graphs(units, [("a",)]))

    def ours() -> np.ndarray:
        stage = PredictorTraining(
            "net", start.copy(), blocks, [path], rate, 0, 1, np.random.default_rng(1)
        )
        stage.step(0)
        return stage.predictors.output[0, :, :41]

    def peer() -> np.ndarray:
        inputs = torch.from_numpy(with_bias(np.hstack([frames[:, :30], start.codes[path]])))
        first, second = (
            torch.tensor(x, requires_grad=True) for x in (start.hidden[0], start.output[0, :, :41])
        )
        targets = torch.from_numpy(frames[:, 30:])
        for index in np.random.default_rng(1).spawn(1)[0].permutation(count):
            hidden = torch.tanh(0.15 * (first @ inputs[index]))
            error = targets[index] - torch.tanh(0.15 * (second[:, :40] @ hidden + second[:, 40]))
            gradients = torch.autograd.grad(error @ error / 2, (first, second))
            with torch.no_grad():
                first.sub_(gradients[0], alpha=rate)
                second.sub_(gradients[1], alpha=rate)
        return second.detach().numpy()

    with one_thread():
        check = agreed("weights", np.abs(ours() - peer()).max(), 1e-3)
        speed, theirs = (count / each for each in in_turns(ours, peer))
    yield Row("Backpropagation, HCNN", UNIT, speed, "≥ 50", "PyTorch loop", theirs, check)


def rwcnn() -> Iterator[Row]:
    """The default net through Lightning, on crops read from disk and on crops made beforehand."""
    words = asc().utterances[::2]
    examples = [
        Example(
            str(n), words[n].speaker, "", tuple(words[n : n + 4]), True, (Room(0, "far", 20, 1, n),)
        )
        for n in range(0, 1280, 4)
    ]
    clips, context = (
        make_clips(examples, Raw(), "mean"),
        Context(Goal("speaker", True), Raw(), 0, {}),
    )
    # Only training is timed, so no back-end is learnt after it.
    settings = {"epochs": 1, "whitening": 0, "spreading": 0, "embedding_from": "last"}
    yield _beside_memory("RWCNN training", "≥ 0.9", lambda: Rwcnn(**settings), context, clips, 15)


def tcresnet() -> Iterator[Row]:
    """The default net on asc's words, with its augmented copies and masks.

    The copies are made once and cached, so an epoch only draws, scales and masks them.
    """
    make, context, clips = _tcresnet_on(asc().utterances[::3], "model.epochs=1")
    yield _beside_memory("tcresnet training", "≥ 0.8", make, context, clips, 9)


def varied_lengths() -> Iterator[Row]:
    """Ten epochs of the default net on fsdd's training clips, with and without sorted batches."""
    corpus = usable_corpus(read_fsdd(str(FSDD) if FSDD.exists() else None))
    train = [each for each in corpus.utterances if each.split == "train"]

    def training(by_length: str) -> Callable[[], object]:
        asked = "model.epochs=10", f"model.batch_by_length={by_length}"
        make, context, clips = _tcresnet_on(train, *asked)

        def fit() -> None:
            (model := make()).bind(context)
            Fitter().run(model, [next(model.learn(clips, []))])

        return fit

    times = in_turns(training("auto"), training("false"), rounds=3)
    ours, mixed = (10 * len(train) / each for each in times)
    yield Row("tcresnet on varied lengths", "clips/s", ours, "≥ 1.5", "mixed batches", mixed)


def _tcresnet_on(
    utterances: list[Utterance], *overrides: str
) -> tuple[Callable[[], Model], Context, list]:
    with initialize_config_dir(str(CONFIG_FOLDER), version_base="1.3"):
        config = OmegaConf.to_container(compose("train", ["model=tcresnet", *overrides]))
    frontend, augmenter = (
        build("", config["frontend"], Frontend),
        Augmenter.of(config["augment"], 0),
    )
    frontend.adopt_rate(utterances[0].audio.rate)
    examples = augmenter.for_training([*map(Example.of, utterances)])
    context = Context(Goal("text"), frontend, 0, {}, augmenter=augmenter)
    make = functools.partial(build, "model", config["model"], Model)
    return make, context, make_clips(examples, frontend, "mean")


def _beside_memory(
    job: str, target: str, make: Callable[[], Model], context: Context, clips: list, turns: int
) -> Row:
    times, losses = {True: [], False: []}, {}
    for in_memory in (True, False) * turns:
        (model := make()).bind(context)
        stage = next(model.learn(clips, []))
        if in_memory:
            ready = list(stage.batches())
            loader = DataLoader(ready, batch_size=None, collate_fn=lambda batch: batch)
            stage.loaders = lambda data, loader=loader: (loader, None)
        times[in_memory].append(seconds(functools.partial(Fitter().run, model, [stage])))
        losses[in_memory] = model.curve[0]["loss"]
    ours, theirs = (len(stage.crops) / np.median(times[x]) for x in (False, True))
    check = agreed("losses", abs(losses[True] - losses[False]), 1e-4)
    return Row(job, "crops/s", ours, target, "tensors in memory", theirs, check)
