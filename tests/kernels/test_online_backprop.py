"""Both kernels, steered by the real callbacks, against a per-pattern autograd loop."""

import numpy as np
import pytest
import torch
from making import Context, Goal, Mfcc, clip, fitter_with

from sorilab.callbacks import PatternLearningRate, PatternOmission
from sorilab.kernels.backprop import compiled_sizes, train_softmax_epoch
from sorilab.kernels.simd import with_bias
from sorilab.models import Model
from sorilab.models.classifier import new_net
from sorilab.models.coil.enrolment import SpeakerNetTraining, alternating
from sorilab.models.hcnn.predictors import Predictors, PredictorTraining
from sorilab.models.trellis.blocks import pack, transcript_graphs
from sorilab.runtime.decoding.graphs import whole_words

RULES = [(False, False), (True, False), (False, True), (True, True)]


def run_stage(stage, adaptive, omit_below):
    callbacks = [PatternLearningRate()] * adaptive + [PatternOmission(omit_below)] * bool(
        omit_below
    )
    model = Model()
    model.bind(Context(Goal("text"), Mfcc(), 0, {}))
    fitter_with(callbacks).run(model, [stage])


def by_autograd(layers, epochs, slope, rate, adaptive, omit_below, weights=1.0, unit=1.0):
    """`epochs` lists each epoch's share of the rate and its (input, target) pairs."""
    layers = [torch.tensor(each, dtype=torch.float64, requires_grad=True) for each in layers]
    cap, updates = np.inf, 0
    for share, patterns in epochs:
        energies = []
        for x, target in patterns:
            y = torch.tensor(x, dtype=torch.float64)
            for layer in layers:
                y = 2 / (1 + torch.exp(-slope * (layer[:, :-1] @ y + layer[:, -1]))) - 1
            loss = (torch.tensor(weights) * (torch.tensor(target) - y) ** 2).sum() / 2
            squared = 2 * loss.item() / unit
            energies.append(squared / 2)
            if squared >= omit_below:
                # Eq. 8 and 9, as printed.
                own = min(2 * rate / (1 + np.exp(-2 * squared)) - rate, cap) if adaptive else rate
                with torch.no_grad():
                    for layer, gradient in zip(
                        layers, torch.autograd.grad(loss, layers), strict=True
                    ):
                        layer -= share * own * gradient
                updates += 1
        cap = rate * np.mean(energies)
    return [each.detach().numpy() for each in layers], updates, np.mean(energies)


@pytest.mark.parametrize("units", [2, 5])
@pytest.mark.parametrize(("adaptive", "omitting"), RULES)
def test_speaker_nets_match_autograd(adaptive, omitting, units):
    random, omit_below = np.random.default_rng(0), 0.3 * omitting
    patterns = random.uniform(-0.7, 0.7, (40, 50)).astype(np.float32)
    patterns[:20] += 0.25
    # More nets than one SIMD vector holds, and of unequal lengths.
    orders = [alternating(np.arange(3 + net), np.arange(20, 25 + net % 3)) for net in range(17)]
    stage = SpeakerNetTraining(
        "nets", with_bias(patterns), orders, random.spawn(17), 50, units, 1.0, 1.0, 0, 4
    )
    hidden, output = stage.hidden_weights[:, :51].reshape(17, units, 51), stage.output_weights
    before = [(hidden[net].copy(), output[net][None].copy()) for net in range(17)]
    run_stage(stage, adaptive, omit_below)
    hidden = stage.hidden_weights[:, :51].reshape(17, units, 51)
    for net, order in enumerate(orders):
        epoch = 1, [(patterns[index], 0.9 if index < 20 else -0.9) for index in order]
        layers, updates, energy = by_autograd(before[net], [epoch] * 4, 1, 1, adaptive, omit_below)
        np.testing.assert_allclose(hidden[net], layers[0], atol=1e-4)
        np.testing.assert_allclose(output[net], layers[1][0], atol=1e-4)
        assert stage.updates[net] == updates
        assert stage.rule.error_energy[net] == pytest.approx(energy, abs=1e-4)
    assert (stage.updates.sum() < 4 * sum(map(len, orders))) == omitting


@pytest.mark.parametrize(("adaptive", "omitting"), RULES)
def test_hcnn_predictors_match_autograd(adaptive, omitting):
    random, omit_below = np.random.default_rng(1), 0.8 * omitting
    units, precisions = whole_words({"a": 3}, 0), random.uniform(50, 300, 5)
    nets = Predictors.untrained(units, precisions, 11, 0.3, random)
    frames = clip(random.uniform(-0.5, 0.5, (30, 10))).frames
    path = np.repeat([0, 1, 2], 10)
    blocks = pack([frames], transcript_graphs(units, [("a",)]))
    before = nets.hidden[0, :, :10].copy(), nets.output[0, :, :12].copy()
    stage = PredictorTraining("nets", nets, blocks, [path], 0.7, 0, 3, np.random.default_rng(2))
    run_stage(stage, adaptive, omit_below)

    (shuffler,), weights = np.random.default_rng(2).spawn(1), precisions / precisions.mean()
    pairs = list(zip(np.hstack([frames[:, :5], nets.codes[path]]), frames[:, 5:], strict=True))
    epochs = [(1 - epoch / 3, [pairs[i] for i in shuffler.permutation(30)]) for epoch in range(3)]
    unit = weights @ frames[:, 5:].var(axis=0)
    layers, updates, _ = by_autograd(before, epochs, 0.3, 0.7, adaptive, omit_below, weights, unit)
    np.testing.assert_allclose(nets.hidden[0, :, :10], layers[0], atol=1e-4)
    np.testing.assert_allclose(nets.output[0, :, :12], layers[1], atol=1e-4)
    assert stage.updates == updates
    assert (updates < 90) == omitting


def test_the_literal_hcnn_steps_by_the_raw_weights_at_a_fixed_rate():
    random = np.random.default_rng(1)
    units, precisions = whole_words({"a": 3}, 0), random.uniform(50, 300, 5)
    nets = Predictors.untrained(units, precisions, 11, 0.3, random)
    frames, path = clip(random.uniform(-0.5, 0.5, (30, 10))).frames, np.repeat([0, 1, 2], 10)
    blocks = pack([frames], transcript_graphs(units, [("a",)]))
    before = nets.hidden[0, :, :10].copy(), nets.output[0, :, :12].copy()
    stage = PredictorTraining("nets", nets, blocks, [path], 0.009, 0, 3, np.random.default_rng(2))
    stage.raw_weights, stage.rate_decay = True, False
    run_stage(stage, False, 0)

    (shuffler,) = np.random.default_rng(2).spawn(1)
    pairs = list(zip(np.hstack([frames[:, :5], nets.codes[path]]), frames[:, 5:], strict=True))
    epochs = [(1, [pairs[i] for i in shuffler.permutation(30)]) for _ in range(3)]
    layers, _, _ = by_autograd(before, epochs, 0.3, 0.009, False, 0, precisions)
    np.testing.assert_allclose(nets.output[0, :, :12], layers[1], atol=1e-4)


@pytest.mark.parametrize(("adaptive", "omitting"), RULES)
def test_the_softmax_net_matches_autograd(adaptive, omitting):
    random, omit_below = np.random.default_rng(3), 0.44 * omitting
    inputs, labels = random.normal(size=(60, 6)).astype(np.float32), random.integers(11, size=60)
    net = new_net(6, 9, 11, random)
    layers = [
        torch.tensor(x, requires_grad=True) for x in (net["hidden"][:, :7], net["output"][:, :10])
    ]
    sizes, order = compiled_sizes(*net.values()), random.permutation(60)
    rule = 2.0, 0.3, adaptive, 0.12, omit_below
    found = train_softmax_epoch(with_bias(inputs), labels, order, *net.values(), *rule, sizes)

    squares = []
    for index in order:
        hidden = torch.tanh(layers[0][:, :-1] @ torch.tensor(inputs[index]) + layers[0][:, -1])
        logits = layers[1][:, :-1] @ hidden + layers[1][:, -1]
        errors = torch.eye(11)[labels[index]] - logits.softmax(0)
        squares.append(errors.square().sum().item() / 2)
        rate = min(0.3 * np.tanh(squares[-1]), 0.12) if adaptive else 0.3
        gradients = torch.autograd.grad(-logits.log_softmax(0)[labels[index]], layers)
        for layer, gradient in zip(layers, gradients, strict=True):
            layer.data -= rate * (squares[-1] >= omit_below) * gradient
    assert found == pytest.approx(
        (np.mean(squares) / 2, sum(x >= omit_below for x in squares)), 1e-4
    )
    assert (found[1] < 60) == omitting
    np.testing.assert_allclose(net["hidden"][:, :7], layers[0].detach(), atol=1e-4)
    np.testing.assert_allclose(net["output"][:, :10], layers[1].detach(), atol=1e-4)
