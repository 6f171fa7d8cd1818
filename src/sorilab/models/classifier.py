"""One-hidden-layer nets with several outputs, and their training as frame classifiers."""

from collections.abc import Sequence

import numpy as np
import torch

from sorilab.kernels.backprop import compiled_sizes, train_epoch
from sorilab.kernels.simd import padded, with_bias
from sorilab.models.stage import Stage, linear_decay
from sorilab.runtime.state import State
from sorilab.runtime.threads import map_threads
from sorilab.sound.torch_frames import constant

_TARGET = 0.9
SLOPE = 2.0
"""Of the bipolar sigmoid, which makes it tanh."""


def new_net(inputs: int, hidden: int, outputs: int, random: np.random.Generator) -> State:
    """Random weights, each layer's last column being its bias."""
    return {
        "hidden": padded(random.uniform(-1, 1, (hidden, inputs + 1)) / np.sqrt(inputs)),
        "output": padded(random.uniform(-1, 1, (outputs, hidden + 1)) / np.sqrt(hidden)),
    }


def net_outputs(net: State, inputs: np.ndarray, slope: float = SLOPE) -> np.ndarray:
    """[patterns, inputs] to [patterns, outputs]."""
    for layer in (net["hidden"], net["output"]):
        size = inputs.shape[-1]
        inputs = np.tanh(np.float32(slope / 2) * (inputs @ layer[:, :size].T + layer[:, size]))
    return inputs


def torch_net_outputs(net: State, inputs: torch.Tensor) -> torch.Tensor:
    for layer in (SLOPE / 2 * net["hidden"], SLOPE / 2 * net["output"]):
        inputs = torch_layer(layer, inputs).tanh()
    return inputs


def torch_layer(weights: np.ndarray, inputs: torch.Tensor) -> torch.Tensor:
    """Of padded `weights` [outputs, inputs + 1], whose last column is the bias."""
    size = int(inputs.shape[-1])
    return inputs @ constant(weights[:, :size].T) + constant(weights[:, size])


class ClassifierTraining(Stage):
    """Online backpropagation of several classifiers, each on its own inputs and labels."""

    metrics = ("error_energy",)

    def __init__(
        self,
        name: str,
        nets: Sequence[State],
        problems: Sequence[tuple[np.ndarray, np.ndarray]],
        epochs: int,
        random: np.random.Generator,
    ) -> None:
        self.name, self.nets, self.problems, self.epochs = name, nets, problems, epochs
        self._inputs = [with_bias(inputs) for inputs, _ in problems]
        self._targets = [
            padded(np.where(labels[:, None] == np.arange(len(net["output"])), _TARGET, -_TARGET))
            for net, (_, labels) in zip(nets, problems, strict=True)
        ]
        self._randoms = random.spawn(len(nets))

    def step(self, batch: int) -> None:
        self._energies = map_threads(self._train, range(len(self.nets)))

    def end_epoch(self) -> dict[str, float]:
        return {"error_energy": float(np.mean(self._energies))}

    def accuracies(self) -> list[float]:
        return [
            float(np.mean(net_outputs(net, inputs).argmax(axis=1) == labels))
            for net, (inputs, labels) in zip(self.nets, self.problems, strict=True)
        ]

    def _train(self, index: int) -> float:
        hidden, output = self.nets[index]["hidden"], self.nets[index]["output"]
        energy, _ = train_epoch(
            self._inputs[index],
            self._targets[index],
            self._randoms[index].permutation(len(self._inputs[index])),
            hidden,
            output,
            padded(np.ones((1, len(output)))),
            np.zeros(len(self._inputs[index]), np.int64),
            np.ones(len(self._inputs[index])),
            float(len(output)),
            SLOPE,
            0.02 * linear_decay(self),
            False,
            np.inf,
            0.0,
            compiled_sizes(hidden, output),
        )
        return energy
