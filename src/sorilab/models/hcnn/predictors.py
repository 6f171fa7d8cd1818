"""One net per word, which predicts a frame from an earlier one and a state's control code."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from sorilab.kernels.simd import padded
from sorilab.models.classifier import torch_layer
from sorilab.runtime.decoding.units import Units
from sorilab.sound.torch_frames import constant


def control_codes(states: int) -> np.ndarray:
    """Table 1: neighbouring states share one of their two active inputs.

    >>> control_codes(2).astype(int).tolist()
    [[1, 1, -1], [-1, 1, 1]]
    """
    return (2 * (np.eye(states, states + 1) + np.eye(states, states + 1, 1)) - 1).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Predictors:
    """The rows that they score hold an input frame and then the frame to be predicted."""

    hidden: np.ndarray
    """[nets, hidden, frame + code + 1], padded."""
    output: np.ndarray
    """[nets, frame, hidden + 1], padded."""
    net_of: np.ndarray
    """Each state's net."""
    codes: np.ndarray
    """Each state's control code."""
    precisions: np.ndarray
    """[states, frame]: the weight of each squared error."""
    slope: float

    @classmethod
    def untrained(
        cls,
        units: Units,
        precisions: np.ndarray,
        hidden: int,
        slope: float,
        random: np.random.Generator,
    ) -> Self:
        _, first, net_of = np.unique(units.unit_of, return_index=True, return_inverse=True)
        position = np.arange(units.states) - first[net_of]
        codes, size = control_codes(position.max() + 1)[position], len(precisions)

        def layer(outputs: int, inputs: int, reach: float) -> np.ndarray:
            # Sized by the sigmoid's slope, so that units start neither flat nor saturated.
            limit = reach / (slope / 2) / np.sqrt(inputs)
            return padded(random.uniform(-limit, limit, (len(first), outputs, inputs + 1)))

        layers = layer(hidden, size + codes.shape[1], 1.0), layer(size, hidden, 0.1)
        return cls(*layers, net_of, codes, np.tile(precisions, (units.states, 1)), slope)

    @property
    def size(self) -> int:
        return self.precisions.shape[1]

    def errors(self, frames: np.ndarray, net: int, states: np.ndarray) -> np.ndarray:
        """[states, time, frame]: what the net misses under each state's code (eq. 5 and 6)."""
        gain, size, width = np.float32(self.slope / 2), self.size, self.codes.shape[1]
        first, second = gain * self.hidden[net], gain * self.output[net]
        control = self.codes[states] @ first[:, size : size + width].T + first[:, size + width]
        hidden = frames[:, :size] @ first[:, :size].T + control[:, None]
        np.tanh(hidden, out=hidden)
        predicted = hidden @ second[:, : len(first)].T
        predicted += second[:, len(first)]
        return np.subtract(frames[:, size:], np.tanh(predicted, out=predicted), out=predicted)

    def scores(self, frames: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Minus half the weighted error (eq. 10), and a Gaussian's reward for being narrow."""
        scores = np.empty((len(states), len(frames)), np.float32)
        for net in np.unique(self.net_of[states]):
            own = self.net_of[states] == net
            errors, precisions = self.errors(frames, net, states[own]), self.precisions[states[own]]
            squares = np.square(errors, out=errors)
            distances = (squares @ precisions[:, :, None].astype(np.float32))[..., 0]
            scores[own] = (np.log(precisions).sum(axis=1, keepdims=True) - distances) / 2
        return scores

    def torch_scores(self, frames: torch.Tensor) -> torch.Tensor:
        gain, size, width, scores = self.slope / 2, self.size, self.codes.shape[1], []
        for net, (first, second) in enumerate(
            zip(gain * self.hidden, gain * self.output, strict=True)
        ):
            codes, precisions = (x[self.net_of == net] for x in (self.codes, self.precisions))
            control = codes @ first[:, size : size + width].T + first[:, size + width]
            hidden = (
                frames[:, None, :size] @ constant(first[:, :size].T) + constant(control)
            ).tanh()
            errors = frames[:, None, size:] - torch_layer(second, hidden).tanh()
            distances = (errors.square() * constant(precisions)).sum(dim=2)
            scores.append((constant(np.log(precisions).sum(axis=1)) - distances) / 2)
        # Each net's states follow one another.
        return torch.cat(scores, dim=1)

    def copy(self) -> Self:
        return replace(self, hidden=padded(self.hidden), output=padded(self.output))
